import { randomUUID } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { isIP } from 'node:net'
import { join } from 'node:path'
import { generate } from 'selfsigned'

const KEY_OPTIONS = { keyType: 'ec', algorithm: 'sha256' }

/** Creates a certificate authority. Its certificate, and those that it issues, are PEM files in `folder`. */
export async function createCertificateAuthority(folder) {
  function savePem(text, mode = 0o644) {
    const path = join(folder, `${randomUUID()}.pem`)
    writeFileSync(path, text, { mode })
    return path
  }
  const authority = await generate([{ name: 'commonName', value: `authority ${randomUUID()}` }], {
    ...KEY_OPTIONS,
    extensions: [{ name: 'basicConstraints', cA: true, critical: true }],
  })
  return {
    path: savePem(authority.cert),
    /** A certificate for exactly one host name, IP address or user. */
    async issue(name) {
      const altNames = [isIP(name) ? { type: 7, ip: name } : { type: 2, value: name }]
      const issued = await generate([{ name: 'commonName', value: name }], {
        ...KEY_OPTIONS,
        ca: { cert: authority.cert, key: authority.private },
        extensions: [{ name: 'subjectAltName', altNames }],
      })
      return { certPath: savePem(issued.cert), keyPath: savePem(issued.private, 0o600) }
    },
  }
}
