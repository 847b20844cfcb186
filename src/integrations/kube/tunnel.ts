// Joins a caller's connection to the cluster's after a protocol upgrade, as for `kubectl exec`.

import type { IncomingMessage } from 'node:http'
import type { Duplex } from 'node:stream'

/** Forwards the cluster's 101 reply, and then copies bytes in both directions until either side closes. */
export function pipeTunnel(caller: Duplex, cluster: Duplex, { rawHeaders }: IncomingMessage): void {
  const lines = rawHeaders.map((text, index) => (index % 2 === 0 ? `${text}: ` : `${text}\r\n`))
  caller.write(`HTTP/1.1 101 Switching Protocols\r\n${lines.join('')}\r\n`)
  for (const [from, to] of [
    [caller, cluster],
    [cluster, caller],
  ]) {
    from.on('error', () => to.destroy()).on('close', () => to.end(() => to.destroy()))
    from.pipe(to)
  }
  if (caller.destroyed) cluster.destroy()
}
