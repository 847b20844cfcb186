// Opens one connection to NATS, with TLS and credentials, and explains a failure in terms that the user can act on.

import type { Socket } from 'node:net'
import { checkServerIdentity, type PeerCertificate } from 'node:tls'
import type { ConnectionOptions, NatsConnection } from '@nats-io/transport-node'
import { CloveError, messageOf, quote } from '../../../model/errors.js'
import { classifyTlsError } from '../../../model/tls-errors.js'
import { loadPeerDependency } from '../../peer-dependencies/load.js'
import { readCredentials } from './credentials.js'
import { awaitGreeting } from './greeting.js'
import { parseNatsUrls } from './urls.js'

export const RETRY_MS = 1000
const CONNECT_TIMEOUT_MS = 5000
const PING_INTERVAL_MS = 10_000

export interface NatsOptions {
  /** One or more `nats://` or `tls://` URLs, separated by commas. */
  readonly url: string
  readonly token?: string
  /** Read again for each connection, so that renewed credentials need no restart. */
  readonly credentialsPath?: string
  /** PEM certificates to trust in place of the system's. They make TLS mandatory. */
  readonly ca?: string
}

/**
 * Verifies that the certificate is for the server's name or IP address. For a server that it knows only by IP address,
 * the client library passes no host to TLS, and Node would then verify the certificate against `localhost`. Node calls
 * this function with the connection's options as `this`, and those hold the socket.
 */
function checkNameOrAddress(
  this: { readonly servername?: string; readonly socket?: Socket },
  _assumed: string,
  certificate: PeerCertificate,
): Error | undefined {
  return checkServerIdentity(this.servername || this.socket?.remoteAddress || '', certificate)
}

/**
 * Validates the options, and returns a function that opens one connection. If that fails, its error names the servers
 * and the cause, and contains no secret. An open connection reconnects by itself until the server rejects its
 * credentials.
 */
export async function createNatsConnector(options: NatsOptions): Promise<() => Promise<NatsConnection>> {
  const nats = await loadPeerDependency('@nats-io/transport-node', 'NATS', () => import('@nats-io/transport-node'))
  const { token, credentialsPath, ca } = options
  const { hosts, requiresTls, login } = parseNatsUrls(options.url)
  const read = (path: string) => readCredentials(path, nats.nkeys.fromSeed)
  let credentials = credentialsPath ? read(credentialsPath) : undefined
  const settings: ConnectionOptions = {
    servers: hosts,
    ...login,
    ...(token && { token }),
    ...(credentialsPath && {
      authenticator(nonce) {
        credentials = read(credentialsPath)
        return nats.jwtAuthenticator(credentials.jwt, credentials.seed)(nonce)
      },
    }),
    name: 'clove',
    timeout: CONNECT_TIMEOUT_MS,
    pingInterval: PING_INTERVAL_MS,
    maxReconnectAttempts: -1,
    reconnectTimeWait: RETRY_MS,
  }
  // The client library passes all of these on to Node, though its types do not list them.
  const tls: object = { checkServerIdentity: checkNameOrAddress, ca }

  async function connect(): Promise<NatsConnection> {
    const { offersTls } = await awaitGreeting(hosts, CONNECT_TIMEOUT_MS)
    return nats.connect(requiresTls || ca || offersTls ? { ...settings, tls } : settings)
  }

  function describeFailure(error: unknown): string {
    const message = messageOf(error)
    if (error instanceof nats.AuthorizationError || error instanceof nats.UserAuthenticationExpiredError) {
      if (credentialsPath && credentials?.expiresAt && credentials.expiresAt <= new Date())
        return `the credentials in ${quote(credentialsPath)} expired at ${credentials.expiresAt.toISOString()}`
      const isAnonymous = !(credentials || settings.token || settings.user)
      return `${isAnonymous ? 'it needs credentials, and none were given' : 'it refused the credentials'} (${message})`
    }
    if (error instanceof nats.TimeoutError)
      return `the login did not finish in ${CONNECT_TIMEOUT_MS} ms; if it asks for a client certificate, Clove has none`
    // One address has just sent its greeting, but the library reports only the last address that it tried.
    if (error instanceof nats.ConnectionError && message === 'connection refused')
      return `${message} at one address, and TLS or the login failed at another; name only that one to see why`
    // The signature check fails when the certificate's authority has the same name as a trusted one, but another key.
    if (classifyTlsError(message) === 'untrusted' || message.includes('certificate signature failure'))
      return "its certificate is not from a trusted authority; pass that authority's with --nats-ca-file"
    return classifyTlsError(message) === 'no_tls' ? 'it broke off the TLS handshake' : message
  }

  return () =>
    connect().catch((error) => {
      throw new CloveError('unavailable', `cannot connect to NATS at ${hosts.join(', ')}: ${describeFailure(error)}`)
    })
}
