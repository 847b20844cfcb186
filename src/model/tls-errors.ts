// Recognises TLS failures by their messages. gRPC reports them with the same status as an outage, so the message is the
// only way to give better advice, or to know that a retry is useless.

/** OpenSSL's errors for a plaintext reply, and Node's error for a server that closes the connection instead. */
const NO_TLS = /wrong version number|packet length too long|before secure TLS connection/
const UNTRUSTED = /self.signed certificate|unable to (verify|get local issuer)/
const OTHER = /certificate|altnames|ssl routines/i

/** Returns undefined if the message is not about TLS. */
export function classifyTlsError(message: string): 'no_tls' | 'untrusted' | 'other' | undefined {
  if (NO_TLS.test(message)) return 'no_tls'
  if (UNTRUSTED.test(message)) return 'untrusted'
  return OTHER.test(message) ? 'other' : undefined
}

/**
 * Whether the failure is one that no retry can cure. A closed connection does not count: the server may be restarting.
 */
export function isTlsMismatch(message: string): boolean {
  return classifyTlsError(message) !== undefined && !message.includes('before secure TLS connection')
}
