// Who the proxy is to its callers, and how it knows who they are.
import { X509Certificate } from 'node:crypto'
import { existsSync, mkdirSync, writeFileSync } from 'node:fs'
import { isIP } from 'node:net'
import { hostname } from 'node:os'
import { join } from 'node:path'
import { byClientCertificate, byFrontProxy, type Identify } from '../authentication/certificates.js'
import { byOidc, byTokenFile } from '../authentication/tokens.js'
import { loadPeer } from '../../peer-dependencies/load.js'
import { fileError } from '../../../model/decode-text.js'
import { messageOf } from '../../../model/errors.js'
import { invalid } from '../../../model/options.js'
import { readCertificates } from '../../../cli/connection/resolve.js'
import type { Flags } from '../../../cli/flags/table.js'
import type { KUBE_FLAGS } from '../../../cli/kube/flags.js'

type Values = Flags<typeof KUBE_FLAGS>['values']

export function identifiersOf(values: Values): { identifiers: Identify[]; clientAuthorities: string[] } {
  const [users, front, ca] = (['client-ca-file', 'requestheader-client-ca-file', 'oidc-ca-file'] as const).map(
    (name) => (values[name] ? readCertificates(values[name]) : undefined),
  )
  const identifiers: Identify[] = []
  if (front) {
    const options = {
      pem: front,
      allowedNames: values['requestheader-allowed-names'],
      usernameHeaders: values['requestheader-username-headers'],
      groupHeaders: values['requestheader-group-headers'],
      extraPrefixes: values['requestheader-extra-headers-prefix'],
    }
    identifiers.push(byFrontProxy(options, users))
  }
  if (users) identifiers.push(byClientCertificate(users))
  if (values['token-auth-file']) identifiers.push(byTokenFile(values['token-auth-file']))
  const { 'oidc-issuer-url': issuer, 'oidc-client-id': audience } = values
  if (issuer || audience) {
    if (!issuer.startsWith('https://') || !audience)
      throw invalid('OIDC needs --oidc-client-id, and an --oidc-issuer-url with https')
    const names = { usernameClaim: values['oidc-username-claim'], usernamePrefix: values['oidc-username-prefix'] }
    const groups = { groupsClaim: values['oidc-groups-claim'], groupsPrefix: values['oidc-groups-prefix'] }
    identifiers.push(byOidc({ issuer, audience, ca, ...names, ...groups }))
  }
  if (identifiers.length === 0)
    throw invalid(
      'nobody could sign in: give --token-auth-file, --client-ca-file, --oidc-issuer-url or --requestheader-client-ca-file',
    )
  return { identifiers, clientAuthorities: [users, front].filter((pem) => pem !== undefined) }
}

/** The files that were given, or else a self-signed pair, which is made once and lasts a year. */
export async function servingCertificateOf(values: Values): Promise<{ certPath: string; keyPath: string }> {
  const { 'tls-cert-file': cert, 'tls-private-key-file': key, 'cert-dir': folder } = values
  if (!cert !== !key) throw invalid('TLS needs both --tls-cert-file and --tls-private-key-file')
  if (cert) return { certPath: cert, keyPath: key }
  const [certPath, keyPath] = [join(folder, 'apiserver.crt'), join(folder, 'apiserver.key')]
  if (existsSync(certPath)) {
    if (Date.parse(new X509Certificate(readCertificates(certPath)).validTo) > Date.now()) return { certPath, keyPath }
    throw fileError(certPath, 'it has expired; delete it to get a new one')
  }
  const { generate } = await loadPeer('selfsigned', 'a start without --tls-cert-file', () => import('selfsigned'))
  const hosts = new Set(['localhost', '127.0.0.1', '::1', hostname(), values['bind-address'] || 'localhost'])
  const altNames = [...hosts].map((host) =>
    isIP(host) ? { type: 7 as const, ip: host } : { type: 2 as const, value: host },
  )
  const made = await generate([{ name: 'commonName', value: 'clove-kube-proxy' }], {
    keyType: 'ec',
    algorithm: 'sha256',
    extensions: [
      { name: 'subjectAltName', altNames },
      { name: 'extKeyUsage', serverAuth: true },
    ],
  })
  try {
    mkdirSync(folder, { recursive: true })
    writeFileSync(keyPath, made.private, { mode: 0o600 })
    writeFileSync(certPath, made.cert)
  } catch (error) {
    throw fileError(folder, `cannot keep a certificate here: ${messageOf(error)}`)
  }
  return { certPath, keyPath }
}
