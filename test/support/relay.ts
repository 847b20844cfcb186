// A TCP relay through which a test can simulate network faults.

import { once } from 'node:events'
import { connect, createServer, type Socket } from 'node:net'
import { onTestFinished } from 'vitest'

type Direction = 'request' | 'reply'

/** Starts a relay to the loopback port of a server that the test started. Set the result's fields to inject faults. */
export async function relayTo(port: number) {
  const sockets = new Set<Socket>()
  const state = {
    port,
    /** `refused` resets new connections; `silent` lets nothing through, and tells neither end. */
    mode: 'open' as 'open' | 'refused' | 'silent',
    /** If this returns a number, only that many bytes of the chunk are forwarded, and the mode becomes `silent`. */
    passOnly: undefined as ((chunk: Buffer) => number | undefined) | undefined,
    /** Called with each chunk. If it returns true, the connection is cut and the chunk is not forwarded. */
    cutOn: undefined as ((chunk: Buffer, direction: Direction) => boolean) | undefined,
  }
  const forward = (from: Socket, to: Socket, direction: Direction) => {
    sockets.add(from.setNoDelay())
    // A connection that has lost bytes stays broken, even after the mode returns to `open`.
    let broken = false
    from.on('data', (chunk) => {
      broken ||= state.mode === 'silent'
      if (broken) return
      const bytes = state.passOnly?.(chunk)
      if (bytes !== undefined) state.mode = 'silent'
      if (state.cutOn?.(chunk, direction)) from.destroy()
      else to.write(chunk.subarray(0, bytes))
    })
    from.on('error', () => {})
    from.on('close', () => {
      sockets.delete(from)
      if (!broken && state.mode !== 'silent') to.destroySoon()
    })
  }
  const server = createServer((clientSide) => {
    if (state.mode === 'refused') return clientSide.destroy()
    const serverSide = connect(state.port, '127.0.0.1')
    forward(clientSide, serverSide, 'request')
    forward(serverSide, clientSide, 'reply')
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const cut = () => {
    for (const socket of sockets) socket.destroy()
  }
  onTestFinished(() => {
    server.close()
    cut()
  })
  const ownPort = server.address().port
  return Object.assign(state, { ownPort, endpoint: `127.0.0.1:${ownPort}`, cut })
}
