import { X509Certificate } from 'node:crypto'
import type { IncomingMessage } from 'node:http'
import type { DetailedPeerCertificate, TLSSocket } from 'node:tls'
import { invalid } from '../../../model/options.js'
import type { User } from '../rules/inputs.js'
import { type UserHeaders, userInHeaders } from './headers.js'

const MOST_CHAIN = 8

export type Identify = (request: IncomingMessage) => Promise<User | undefined> | User | undefined

const certificatesIn = (pem: string): X509Certificate[] =>
  (pem.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? []).map(
    (block) => new X509Certificate(block),
  )

const signs = (issuer: X509Certificate, certificate: X509Certificate): boolean =>
  certificate.checkIssued(issuer) && certificate.verify(issuer.publicKey)

/** TLS says only that one of all the trusted authorities vouches for the client, so the signatures are followed again. */
function subjectUnder(
  authorities: readonly X509Certificate[],
  request: IncomingMessage,
): { name: string; groups: string[] } | undefined {
  const socket = request.socket as TLSSocket
  const leaf = socket.authorized ? socket.getPeerCertificate(true) : undefined
  if (!leaf?.raw || Date.parse(leaf.valid_to) < Date.now()) return undefined
  let [link, certificate]: [DetailedPeerCertificate, X509Certificate] = [leaf, new X509Certificate(leaf.raw)]
  for (let steps = 0; !authorities.some((authority) => signs(authority, certificate)); steps++) {
    link = link.issuerCertificate
    const issuer = link?.raw && steps < MOST_CHAIN ? new X509Certificate(link.raw) : undefined
    if (!issuer?.ca || !signs(issuer, certificate)) return undefined
    certificate = issuer
  }
  const { CN: name, O: groups = [] } = leaf.subject ?? {}
  return typeof name === 'string' && name !== '' ? { name, groups: [groups].flat() } : undefined
}

/** The common name is the user, and each organization a group. */
export function byClientCertificate(pem: string): Identify {
  const authorities = certificatesIn(pem)
  return (request) => {
    const subject = subjectUnder(authorities, request)
    return subject && { ...subject, uid: '', extra: {} }
  }
}

export interface FrontProxyOptions extends UserHeaders {
  readonly pem: string
  /** Empty allows any certificate of the authority. */
  readonly allowedNames: readonly string[]
}

/** Believes the headers of a proxy in front, which shows its own certificate. `usersPem` is the authority of ordinary users. */
export function byFrontProxy(options: FrontProxyOptions, usersPem = ''): Identify {
  const { allowedNames } = options
  const authorities = certificatesIn(options.pem)
  const shared = certificatesIn(usersPem).some((users) =>
    authorities.some((own) => own.publicKey.equals(users.publicKey) || signs(own, users)),
  )
  if (shared && allowedNames.length === 0)
    throw invalid(
      'users and the front proxy have one authority, so any user could be any other: set --requestheader-allowed-names',
    )
  return (request) => {
    const proxy = subjectUnder(authorities, request)
    if (!proxy || (allowedNames.length > 0 && !allowedNames.includes(proxy.name))) return undefined
    return userInHeaders(request, options)
  }
}
