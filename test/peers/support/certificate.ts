import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { FIRST_CERTIFICATE } from '../../support/grpc-certificates.js'
import { tempFolder } from '../../support/temp.js'

/** A self-signed certificate for `localhost` and 127.0.0.1, and the flags with which either server serves gRPC with it. */
export function serverCertificate() {
  const folder = tempFolder()
  const [certPath, keyPath] = [join(folder, 'cert.pem'), join(folder, 'key.pem')]
  writeFileSync(certPath, FIRST_CERTIFICATE.cert)
  writeFileSync(keyPath, FIRST_CERTIFICATE.key)
  return { certPath, flags: [`--grpc-tls-cert-path=${certPath}`, `--grpc-tls-key-path=${keyPath}`] }
}
