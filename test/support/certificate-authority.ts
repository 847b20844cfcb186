import { randomUUID } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { isIP } from 'node:net'
import { join } from 'node:path'
import { generate } from 'selfsigned'

const KIND = { keyType: 'ec', algorithm: 'sha256' }

/** A new certificate authority. Its certificate, and those that it issues, are PEM files in `folder`. */
export async function privateAuthority(folder) {
  function saved(text, mode = 0o644) {
    const path = join(folder, `${randomUUID()}.pem`)
    writeFileSync(path, text, { mode })
    return path
  }
  const own = await generate([{ name: 'commonName', value: `authority ${randomUUID()}` }], {
    ...KIND,
    extensions: [{ name: 'basicConstraints', cA: true, critical: true }],
  })
  return {
    path: saved(own.cert),
    /** A certificate for exactly one host name, IP address or user. */
    async issue(name) {
      const altNames = [isIP(name) ? { type: 7, ip: name } : { type: 2, value: name }]
      const issued = await generate([{ name: 'commonName', value: name }], {
        ...KIND,
        ca: { cert: own.cert, key: own.private },
        extensions: [{ name: 'subjectAltName', altNames }],
      })
      return { certPath: saved(issued.cert), keyPath: saved(issued.private, 0o600) }
    },
  }
}
