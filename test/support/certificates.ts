import { writeFileSync } from 'node:fs'
import { isIP } from 'node:net'
import { join } from 'node:path'
import { generate } from 'selfsigned'
import { tempFolder } from './temp.js'

/** A new self-signed certificate that is valid for exactly one host name or IP address, as text and in files. */
export async function certificateFor(host) {
  const altNames = [isIP(host) ? { type: 7, ip: host } : { type: 2, value: host }]
  const { cert, private: key } = await generate([{ name: 'commonName', value: 'clove-test' }], {
    keyType: 'ec',
    algorithm: 'sha256',
    extensions: [{ name: 'subjectAltName', altNames }],
  })
  const folder = tempFolder()
  const [certPath, keyPath] = [join(folder, 'cert.pem'), join(folder, 'key.pem')]
  writeFileSync(certPath, cert)
  writeFileSync(keyPath, key)
  return { cert, key, certPath, keyPath }
}

/** The host that a server's certificate is for, the host by which a client reaches it, and whether they match. */
export const IDENTITY_CASES = [
  { certified: '127.0.0.1', host: '127.0.0.1', accepted: true },
  { certified: 'localhost', host: 'localhost', accepted: true },
  // Node verifies against `localhost` when it is told no host at all.
  { certified: 'localhost', host: '127.0.0.1', accepted: false },
  { certified: '127.0.0.2', host: '127.0.0.1', accepted: false },
  { certified: '127.0.0.1', host: 'localhost', accepted: false },
]
