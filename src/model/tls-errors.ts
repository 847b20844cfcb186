/** What OpenSSL says to a plaintext answer, and Node to a server that hangs up instead. */
const NO_TLS = /wrong version number|packet length too long|before secure TLS connection/
const UNTRUSTED = /self.signed certificate|unable to (verify|get local issuer)/
const OTHER = /certificate|altnames|ssl routines/i

/** Whether a connection failed over its TLS settings. gRPC gives such a failure the status of an outage. */
export function tlsFaultIn(message: string): 'no_tls' | 'untrusted' | 'other' | undefined {
  if (NO_TLS.test(message)) return 'no_tls'
  if (UNTRUSTED.test(message)) return 'untrusted'
  return OTHER.test(message) ? 'other' : undefined
}

/** The faults that no retry can cure. A server that hangs up may only be restarting. */
export function isTlsMismatch(message: string): boolean {
  return tlsFaultIn(message) !== undefined && !message.includes('before secure TLS connection')
}
