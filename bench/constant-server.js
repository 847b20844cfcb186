// The baseline for server CPU: a gRPC server on node:http2 that reads each request and answers with a constant.

import { once } from 'node:events'
import { createServer as createHttpServer } from 'node:http'
import { createServer } from 'node:http2'

const REPLY = Buffer.from([0, 0, 0, 0, 2, 16, 2])

const grpc = createServer().on('stream', (stream) => {
  stream.on('end', () => {
    stream.respond({ ':status': 200, 'content-type': 'application/grpc' }, { waitForTrailers: true, sendDate: false })
    stream.on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': '0' }))
    stream.end(REPLY)
  })
  stream.resume()
})
const metrics = createHttpServer((_request, response) => {
  const { user, system } = process.cpuUsage()
  response.end(`process_cpu_seconds_total ${(user + system) / 1e6}\n`)
})

for (const [name, server] of Object.entries({ gRPC: grpc, metrics })) {
  await once(server.listen(0, '127.0.0.1'), 'listening')
  console.error(
    JSON.stringify({ level: 'info', message: `serving ${name}`, address: `127.0.0.1:${server.address().port}` }),
  )
}
console.error(JSON.stringify({ level: 'info', message: 'ready' }))
process.on('SIGTERM', () => process.exit())
