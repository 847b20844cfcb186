// Finds the certificate with which `clove kube-proxy` serves HTTPS, and generates a self-signed one if none was given.

import { X509Certificate } from 'node:crypto'
import { existsSync, mkdirSync, writeFileSync } from 'node:fs'
import { isIP } from 'node:net'
import { hostname } from 'node:os'
import { join } from 'node:path'
import { readCertificates } from '../../../files/certificates.js'
import { fileError } from '../../../model/decode-text.js'
import { invalidArgumentError, messageOf } from '../../../model/errors.js'
import { loadPeerDependency } from '../../peer-dependencies/load.js'

export interface ServingCertificateOptions {
  /** Both paths are given, or both are empty. */
  readonly certPath: string
  readonly keyPath: string
  /** Where a self-signed pair is kept. */
  readonly folder: string
}

/**
 * Returns the paths that were given, or else those of a self-signed pair, which is generated once and lasts a year.
 * The generated certificate names this machine, its loopback addresses and `bindHost`.
 */
export async function resolveServingCertificate(
  options: ServingCertificateOptions,
  bindHost: string | undefined,
): Promise<{ certPath: string; keyPath: string }> {
  const { certPath: cert, keyPath: key, folder } = options
  if (!cert !== !key) throw invalidArgumentError('TLS needs both --tls-cert-file and --tls-private-key-file')
  if (cert) return { certPath: cert, keyPath: key }
  const [certPath, keyPath] = [join(folder, 'apiserver.crt'), join(folder, 'apiserver.key')]
  if (existsSync(certPath)) {
    if (Date.parse(new X509Certificate(readCertificates(certPath)).validTo) > Date.now()) return { certPath, keyPath }
    throw fileError(certPath, 'it has expired; delete it to get a new one')
  }
  const { generate } = await loadPeerDependency(
    'selfsigned',
    'a start without --tls-cert-file',
    () => import('selfsigned'),
  )
  const hosts = new Set(['localhost', '127.0.0.1', '::1', hostname(), bindHost || 'localhost'])
  const altNames = [...hosts].map((host) =>
    isIP(host) ? { type: 7 as const, ip: host } : { type: 2 as const, value: host },
  )
  const generated = await generate([{ name: 'commonName', value: 'clove-kube-proxy' }], {
    keyType: 'ec',
    algorithm: 'sha256',
    extensions: [
      { name: 'subjectAltName', altNames },
      { name: 'extKeyUsage', serverAuth: true },
    ],
  })
  try {
    mkdirSync(folder, { recursive: true })
    writeFileSync(keyPath, generated.private, { mode: 0o600 })
    writeFileSync(certPath, generated.cert)
  } catch (error) {
    throw fileError(folder, `cannot keep a certificate here: ${messageOf(error)}`)
  }
  return { certPath, keyPath }
}
