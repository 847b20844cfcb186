import type { Socket } from 'node:net'
import { checkServerIdentity, type PeerCertificate } from 'node:tls'
import type { ConnectionOptions, NatsConnection } from '@nats-io/transport-node'
import { readText } from '../../files/text.js'
import { CloveError, messageOf } from '../../model/errors.js'
import { invalid } from '../../model/options.js'
import type { Logger } from '../../server/logger.js'
import { loadPeer } from '../peer.js'

const RETRY_MS = 1000

export interface NatsOptions {
  /** One or more `nats://` or `tls://` URLs, separated by commas. */
  readonly url: string
  readonly token?: string
  readonly credentialsPath?: string
}

export interface NatsLink {
  /** Throws while NATS is away. */
  connected(): NatsConnection
  /** Runs now, if there is a connection, and for each that replaces it. Subscriptions outlive a mere reconnect. */
  onConnection(use: (connection: NatsConnection) => void): void
  close(): Promise<void>
}

/**
 * The client library tells TLS no host for a server that it knows only by IP address, and Node would then verify the
 * certificate against `localhost`. Node calls this on the options of the connection, which hold its socket.
 */
function checkNameOrAddress(
  this: { readonly servername?: string; readonly socket?: Socket },
  _assumed: string,
  certificate: PeerCertificate,
): Error | undefined {
  return checkServerIdentity(this.servername || this.socket?.remoteAddress || '', certificate)
}

/** The client library passes these on to Node, though its types do not list them. */
const TLS_OPTIONS: object = { checkServerIdentity: checkNameOrAddress }

/** The client library reads no credentials from a URL. */
function serversIn(list: string): ConnectionOptions {
  const texts = list.split(',').map((text) => (text.includes('://') ? text.trim() : `nats://${text.trim()}`))
  if (!texts.every((text) => URL.canParse(text))) throw invalid('the NATS URL is not of the form nats://HOST:PORT')
  const urls = texts.map((text) => new URL(text))
  const [user, pass] = [urls[0].username, urls[0].password].map(decodeURIComponent)
  return {
    servers: urls.map(({ host }) => host),
    ...(urls.some(({ protocol }) => protocol === 'tls:') && { tls: TLS_OPTIONS }),
    ...(pass ? { user, pass } : user && { token: user }),
  }
}

/** Keeps a connection up for good. If it is `needed`, a failure of the first attempt is thrown. */
export async function linkToNats(options: NatsOptions, needed: boolean, logger: Logger): Promise<NatsLink> {
  const nats = await loadPeer('@nats-io/transport-node', 'NATS', () => import('@nats-io/transport-node'))
  const { url, token, credentialsPath } = options
  const settings: ConnectionOptions = {
    ...serversIn(url),
    ...(token && { token }),
    ...(credentialsPath && { authenticator: nats.credsAuthenticator(Buffer.from(readText(credentialsPath))) }),
    name: 'clove',
    timeout: 5000,
    pingInterval: 10_000,
    maxReconnectAttempts: -1,
    reconnectTimeWait: RETRY_MS,
  }
  const users: ((connection: NatsConnection) => void)[] = []
  let current: NatsConnection | undefined
  let [up, closed] = [false, false]

  async function follow(connection: NatsConnection): Promise<void> {
    for await (const status of connection.status()) {
      if (status.type === 'error') logger.warn({ cause: messageOf(status.error) }, 'NATS reported an error')
      if (status.type !== 'disconnect' && status.type !== 'reconnect') continue
      up = status.type === 'reconnect'
      logger.info(up ? 'NATS is back' : 'NATS is away')
    }
  }

  function retry(): void {
    ;[current, up] = [undefined, false]
    if (!closed) setTimeout(() => attempt().catch(retry), RETRY_MS).unref()
  }

  async function attempt(): Promise<void> {
    const connection = await nats.connect(settings)
    if (closed) return connection.close()
    ;[current, up] = [connection, true]
    void follow(connection)
    void connection.closed().then(retry)
    for (const use of users) use(connection)
  }

  await attempt().catch((error) => {
    if (needed) throw new CloveError('unavailable', `cannot connect to NATS: ${messageOf(error)}`)
    logger.warn({ cause: messageOf(error) }, 'cannot connect to NATS; trying on')
    retry()
  })
  return {
    connected() {
      if (!current || !up) throw new Error('NATS is not connected')
      return current
    },
    onConnection(use) {
      users.push(use)
      if (current) use(current)
    },
    async close() {
      closed = true
      await current?.close()
    },
  }
}
