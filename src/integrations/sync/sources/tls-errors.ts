// Explains a failed TLS handshake with a source database, and says which parameter of the DSN would fix it.

import { classifyTlsError } from '../../../model/tls-errors.js'

/** The parameters with which one database's DSN trusts an authority, skips the check of the host, or turns TLS off. */
export interface TlsRemedies {
  readonly authority: string
  readonly anyHost: string
  readonly noTls: string
}

/**
 * Returns undefined if the failure is not about TLS. The explanation leaves out OpenSSL's own words, because the CLI
 * would take them to be about the connection to Clove, and would suggest the flags for that.
 */
export function explainTlsFailure(message: string, { authority, anyHost, noTls }: TlsRemedies): string | undefined {
  const kind = classifyTlsError(message)
  if (kind === 'untrusted')
    return `the server's certificate is not signed by a trusted authority; add \`${authority}\` to the DSN, with the authority's PEM file`
  if (kind === 'no_tls') return 'the server broke off the TLS handshake; check `host` and `port`'
  if (/does not match certificate/.test(message))
    return `${message.trim()}; connect by a host that the certificate names, or check only its authority with \`${anyHost}\``
  if (/does not support (SSL|secure connection)/.test(message))
    return `the server does not offer TLS; turn it on there, or connect without it by \`${noTls}\``
  return undefined
}
