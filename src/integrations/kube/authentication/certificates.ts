// Authenticates callers by TLS client certificate: either the user's own, or that of a front proxy which names the user
// in headers.

import { X509Certificate } from 'node:crypto'
import type { IncomingMessage } from 'node:http'
import type { DetailedPeerCertificate, TLSSocket } from 'node:tls'
import { invalidArgumentError } from '../../../model/errors.js'
import type { Authenticator } from './authenticator.js'
import { type UserHeaders, userFromHeaders } from './headers.js'

const MAX_CHAIN_LENGTH = 8

const parseCertificates = (pem: string): X509Certificate[] =>
  (pem.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? []).map(
    (block) => new X509Certificate(block),
  )

const hasSigned = (issuer: X509Certificate, certificate: X509Certificate): boolean =>
  certificate.checkIssued(issuer) && certificate.verify(issuer.publicKey)

/**
 * Returns the subject of the client's certificate, if its chain leads to one of `authorities`.
 *
 * The listener trusts the users' authorities and the front proxy's together, and TLS reports only that one of them
 * vouches for the client. So the signatures are verified again here, against the given authorities alone.
 */
function verifiedSubject(
  authorities: readonly X509Certificate[],
  request: IncomingMessage,
): { name: string; groups: string[] } | undefined {
  const socket = request.socket as TLSSocket
  const leaf = socket.authorized ? socket.getPeerCertificate(true) : undefined
  if (!leaf?.raw || Date.parse(leaf.valid_to) < Date.now()) return undefined
  let [link, certificate]: [DetailedPeerCertificate, X509Certificate] = [leaf, new X509Certificate(leaf.raw)]
  for (let steps = 0; !authorities.some((authority) => hasSigned(authority, certificate)); steps++) {
    link = link.issuerCertificate
    const issuer = link?.raw && steps < MAX_CHAIN_LENGTH ? new X509Certificate(link.raw) : undefined
    if (!issuer?.ca || !hasSigned(issuer, certificate)) return undefined
    certificate = issuer
  }
  const { CN: name, O: groups = [] } = leaf.subject ?? {}
  return typeof name === 'string' && name !== '' ? { name, groups: [groups].flat() } : undefined
}

/** Takes the certificate's common name as the user, and each of its organizations as a group. */
export function clientCertificateAuthenticator(pem: string): Authenticator {
  const authorities = parseCertificates(pem)
  return (request) => {
    const subject = verifiedSubject(authorities, request)
    return subject && { ...subject, uid: '', extra: {} }
  }
}

export interface FrontProxyOptions extends UserHeaders {
  readonly pem: string
  /** The common names that the front proxy may have. If empty, any certificate of the authority is accepted. */
  readonly allowedNames: readonly string[]
}

/**
 * Trusts the user headers of a front proxy that presents its own certificate.
 *
 * `usersPem` is the authority of ordinary users. If users' certificates would pass as the front proxy's, `allowedNames`
 * is required.
 */
export function frontProxyAuthenticator(options: FrontProxyOptions, usersPem = ''): Authenticator {
  const { allowedNames } = options
  const authorities = parseCertificates(options.pem)
  const sharesAuthority = parseCertificates(usersPem).some((users) =>
    authorities.some((own) => own.publicKey.equals(users.publicKey) || hasSigned(own, users)),
  )
  if (sharesAuthority && allowedNames.length === 0)
    throw invalidArgumentError(
      'users and the front proxy have one authority, so any user could be any other: set --requestheader-allowed-names',
    )
  return (request) => {
    const proxy = verifiedSubject(authorities, request)
    if (!proxy || (allowedNames.length > 0 && !allowedNames.includes(proxy.name))) return undefined
    return userFromHeaders(request, options)
  }
}
