import { tlsFaultIn } from '../../../model/tls-errors.js'

/** How one database's DSN asks for each thing. */
export interface TlsRemedies {
  readonly authority: string
  readonly anyHost: string
  readonly noTls: string
}

/**
 * Explains a failed TLS handshake, with a remedy that can be written in the DSN. Undefined for any other failure.
 * OpenSSL's words are left out, as the command would take them to be about Clove's own server, and advise its flags.
 */
export function explainTlsFailure(message: string, { authority, anyHost, noTls }: TlsRemedies): string | undefined {
  const fault = tlsFaultIn(message)
  if (fault === 'untrusted')
    return `the server's certificate is not signed by a trusted authority; add \`${authority}\` to the DSN, with the authority's PEM file`
  if (fault === 'no_tls') return 'the server broke off the TLS handshake; check `host` and `port`'
  if (/does not match certificate/.test(message))
    return `${message.trim()}; connect by a host that the certificate names, or check only its authority with \`${anyHost}\``
  if (/does not support (SSL|secure connection)/.test(message))
    return `the server does not offer TLS; turn it on there, or connect without it by \`${noTls}\``
  return undefined
}
