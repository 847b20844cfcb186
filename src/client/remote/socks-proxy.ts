import type { Socket } from 'node:net'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { ChannelCredentials, type ChannelOptions } from '@grpc/grpc-js'
import { SocksClient, type SocksProxy } from 'socks'
import { CloveError, messageOf, quote } from '../../model/errors.js'

const HANDSHAKE_TIMEOUT_MS = 10_000
const HOST_AND_PORT = /^(?:\[([\da-f:.]+)\]|([\w.-]+)):(\d{1,5})$/i

type Connector = ReturnType<ChannelCredentials['_createSecureConnector']>

interface Place {
  readonly host: string
  readonly port: number
}

function placeOf(text: string): Place | undefined {
  const [, bracketed, bare, digits] = HOST_AND_PORT.exec(text) ?? []
  const port = Number(digits)
  return port > 0 && port <= 65535 ? { host: bracketed ?? bare, port } : undefined
}

/**
 * Reaches an endpoint through a SOCKS5 proxy, which grpc-js cannot do by itself. The channel dials `address`, the
 * proxy's own, so no connection can go around it; each is then extended to the endpoint, and secured as usual.
 */
export class ProxiedCredentials extends ChannelCredentials {
  readonly address: string
  private readonly proxy: SocksProxy
  private readonly destination: Place

  constructor(
    proxy: string,
    private readonly endpoint: string,
    private readonly inner: ChannelCredentials,
  ) {
    super()
    const [, userId, password, address = ''] =
      /^(?:socks5h?:\/\/)?(?:([^:/]+):(?!\/\/)(.*)@)?([^@]*)$/.exec(proxy) ?? []
    const place = placeOf(address)
    const destination = placeOf(endpoint)
    // The proxy is not quoted, as it may hold a password.
    if (!place) throw new CloveError('invalid_argument', 'the proxy must be SOCKS5, as `[user:password@]host:port`')
    if (!destination) throw new CloveError('invalid_argument', 'with a proxy, the endpoint must be `host:port`')
    this.address = address
    this.proxy = { type: 5, ...place, userId, password }
    this.destination = destination
  }

  _isSecure(): boolean {
    return this.inner._isSecure()
  }

  _equals(other: ChannelCredentials): boolean {
    return other === this
  }

  _createSecureConnector(_proxyTarget: unknown, options: ChannelOptions): Connector {
    // The certificate must be the endpoint's.
    const connector = this.inner._createSecureConnector({ scheme: 'dns', path: this.endpoint }, options)
    return {
      connect: async (socket) => connector.connect(await this.tunnel(socket)),
      waitForReady: () => connector.waitForReady(),
      getCallCredentials: () => connector.getCallCredentials(),
      destroy: () => connector.destroy(),
    }
  }

  private async tunnel(socket: Socket): Promise<Socket> {
    const { proxy, destination } = this
    try {
      await SocksClient.createConnection({
        command: 'connect',
        proxy,
        destination,
        existing_socket: socket,
        timeout: HANDSHAKE_TIMEOUT_MS,
      })
    } catch (error) {
      // The library's error carries its options, and so the password.
      throw new Error(`the proxy ${quote(this.address)} did not connect: ${messageOf(error)}`)
    }
    // What the server said along with the proxy's reply is replayed a turn later, as an event that HTTP/2 would miss.
    const early: Buffer[] = []
    const keep = (bytes: Buffer): void => void early.push(bytes)
    socket.on('data', keep).on('error', () => {})
    await nextTurn()
    socket.pause().off('data', keep)
    if (early.length > 0) socket.unshift(Buffer.concat(early))
    return socket
  }
}
