// SOCKS5 support for the remote client's `proxy` option. grpc-js has none, so the tunnel is added through custom
// channel credentials.

import type { Socket } from 'node:net'
import { setImmediate as yieldToEventLoop } from 'node:timers/promises'
import { ChannelCredentials, type ChannelOptions } from '@grpc/grpc-js'
import { SocksClient, type SocksProxy } from 'socks'
import { CloveError, messageOf, quote } from '../../model/errors.js'

const HANDSHAKE_TIMEOUT_MS = 10_000
const HOST_AND_PORT = /^(?:\[([\da-f:.]+)\]|([\w.-]+)):(\d{1,5})$/i

type Connector = ReturnType<ChannelCredentials['_createSecureConnector']>

interface HostAndPort {
  readonly host: string
  readonly port: number
}

function parseHostAndPort(text: string): HostAndPort | undefined {
  const [, bracketed, bare, digits] = HOST_AND_PORT.exec(text) ?? []
  const port = Number(digits)
  return port > 0 && port <= 65535 ? { host: bracketed ?? bare, port } : undefined
}

/**
 * Channel credentials that tunnel each connection through a SOCKS5 proxy.
 *
 * The channel must dial `address`, which is the proxy's, so no connection can bypass the proxy. Each new socket is
 * tunnelled to the endpoint, and then secured by the inner credentials as usual.
 */
export class ProxiedCredentials extends ChannelCredentials {
  readonly address: string
  private readonly proxy: SocksProxy
  private readonly destination: HostAndPort

  constructor(
    proxy: string,
    private readonly endpoint: string,
    private readonly inner: ChannelCredentials,
  ) {
    super()
    const [, userId, password, address = ''] =
      /^(?:socks5h?:\/\/)?(?:([^:/]+):(?!\/\/)(.*)@)?([^@]*)$/.exec(proxy) ?? []
    const proxyAddress = parseHostAndPort(address)
    const destination = parseHostAndPort(endpoint)
    // The message leaves out the proxy setting, because it may contain a password.
    if (!proxyAddress)
      throw new CloveError('invalid_argument', 'the proxy must be SOCKS5, as `[user:password@]host:port`')
    if (!destination) throw new CloveError('invalid_argument', 'with a proxy, the endpoint must be `host:port`')
    this.address = address
    this.proxy = { type: 5, ...proxyAddress, userId, password }
    this.destination = destination
  }

  _isSecure(): boolean {
    return this.inner._isSecure()
  }

  _equals(other: ChannelCredentials): boolean {
    return other === this
  }

  _createSecureConnector(_proxyTarget: unknown, options: ChannelOptions): Connector {
    // Verify the certificate against the endpoint's name, not the proxy's.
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
      // The socks library's error includes its options, and therefore the password, so only its message is kept.
      throw new Error(`the proxy ${quote(this.address)} did not connect: ${messageOf(error)}`)
    }
    // Server bytes that arrive together with the proxy's reply are re-emitted one event loop turn later, as a `data`
    // event that HTTP/2 would miss. Collect them, and put them back on the socket.
    const earlyData: Buffer[] = []
    const onData = (bytes: Buffer): void => void earlyData.push(bytes)
    socket.on('data', onData).on('error', () => {})
    await yieldToEventLoop()
    socket.pause().off('data', onData)
    if (earlyData.length > 0) socket.unshift(Buffer.concat(earlyData))
    return socket
  }
}
