// A gRPC client that decodes no replies, so that on a small machine it leaves most of the CPU to the server.

import { connect } from 'node:http2'
import { methodByName } from '../dist/client/remote/channel.js'
import { encodeFrames } from '../dist/server/grpc/frames.js'
import { KEY } from './servers.js'

export const encodeRequest = (name, request) => encodeFrames([methodByName(name).request.encode(request)])

export function rawClient({ endpoint }) {
  const session = connect(`http://${endpoint}`, { maxSessionMemory: 1000 })
  return {
    /** Sends frames, and gives the number of bytes that came back. */
    call(name, ...frames) {
      const stream = session.request({
        ':method': 'POST',
        ':path': methodByName(name).path,
        'content-type': 'application/grpc',
        te: 'trailers',
        authorization: `Bearer ${KEY}`,
      })
      return new Promise((resolve, reject) => {
        let bytes = 0
        let status
        const recordStatus = (headers) => (status = headers['grpc-status'] ? headers : status)
        stream.on('response', recordStatus).on('trailers', recordStatus).on('error', reject)
        stream.on('data', (chunk) => (bytes += chunk.length))
        stream.on('close', () =>
          status?.['grpc-status'] === '0'
            ? resolve(bytes)
            : reject(new Error(`${name} failed: ${status?.['grpc-message']}`)),
        )
        const send = (at) =>
          at === frames.length - 1 ? stream.end(frames[at]) : stream.write(frames[at], () => send(at + 1))
        send(0)
      })
    },
    close: () => session.close(),
  }
}
