// The remote client's TLS credentials, which correct how grpc-js connects to an IP address.

import { isIP } from 'node:net'
import type { ConnectionOptions } from 'node:tls'
import { ChannelCredentials, credentials } from '@grpc/grpc-js'

type CreateConnector = ChannelCredentials['_createSecureConnector']

/**
 * The TLS credentials of grpc-js, except that an IP address is not sent as the server name (SNI). RFC 6066 forbids
 * sending one, and Node deprecates it. The certificate is still verified against the address, which grpc-js also passes
 * as `host`.
 */
export class TlsCredentials extends ChannelCredentials {
  private readonly inner: ChannelCredentials

  constructor(ca: Buffer | null, verify: boolean) {
    super()
    this.inner = credentials.createSsl(ca, null, null, { rejectUnauthorized: verify })
  }

  _isSecure(): boolean {
    return true
  }

  _equals(other: ChannelCredentials): boolean {
    return other === this
  }

  _createSecureConnector(...parameters: Parameters<CreateConnector>): ReturnType<CreateConnector> {
    const connector = this.inner._createSecureConnector(...parameters)
    // grpc-js has no option for this, so an internal field is edited. If that field ever moves, the address is sent as
    // SNI again, and verification is no weaker.
    const { connectionOptions } = connector as { connectionOptions?: ConnectionOptions }
    if (connectionOptions?.servername && isIP(connectionOptions.servername)) delete connectionOptions.servername
    return connector
  }
}
