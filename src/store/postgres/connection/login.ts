// Makes one attempt to open a PostgreSQL session at one address, with or without TLS. It also enforces `require_auth`
// and `channel_binding`.

import { isIP } from 'node:net'
import type { Duplex } from 'node:stream'
import { type ConnectionOptions, checkServerIdentity } from 'node:tls'
import pg from 'pg'
import { readSettingsFile } from './defaults.js'
import type { AuthMethod, ConnectionSettings, Server, TlsSettings } from './settings.js'

/**
 * The client abandoned a login, for example because it has no password. No other server or TLS mode is tried after
 * this.
 */
export class LoginRejectedError extends Error {}

export interface LoginAttempt {
  readonly server: Server
  /** An IP address, or the folder of a Unix socket. */
  readonly address: string
  readonly withTls: boolean
  /** Called only if the server asks for a password. */
  readonly password: () => Promise<string>
  readonly signal: AbortSignal
}

/** Closes a connection at once. A graceful close would wait for a peer that may be gone. */
export function destroyConnection(client: pg.Client): void {
  void client.end().catch(() => {})
  client.connection.stream.destroy()
}

/** The files are read for each connection, so that rotated certificates are picked up. */
function tlsOptions(tls: TlsSettings, { host }: Server): ConnectionOptions {
  const { mode, files, passphrase, sendsSni, minVersion, maxVersion } = tls
  const read = (name: keyof typeof files): Buffer | undefined =>
    files[name] === undefined ? undefined : readSettingsFile(name, files[name])
  const verifies = mode === 'verify-ca' || mode === 'verify-full'
  return {
    rejectUnauthorized: verifies,
    checkServerIdentity: (_, certificate) =>
      mode === 'verify-full' ? checkServerIdentity(host, certificate) : undefined,
    ...(verifies && {
      ca: read('sslrootcert'),
      crl: read('sslcrl')
        ?.toString()
        .split(/(?=-----BEGIN)/),
    }),
    cert: read('sslcert'),
    key: read('sslkey'),
    passphrase,
    ...(sendsSni && !isIP(host) && { servername: host }),
    ...(minVersion && { minVersion }),
    ...(maxVersion && { maxVersion }),
  }
}

/**
 * Enforces `require_auth` and `channel_binding`. If the server asks for a method that they forbid, the connection is
 * destroyed before the driver can send a password.
 *
 * Call the returned function after the server has accepted the login. It returns an error if the server skipped
 * authentication that was required, or did not finish SCRAM.
 */
function guardAuthentication(
  { connection }: pg.Client,
  { authMethods, channelBinding }: ConnectionSettings,
  withTls: boolean,
): () => LoginRejectedError | undefined {
  let rejection: LoginRejectedError | undefined
  let stage: 'not asked' | 'scram begun' | 'done' = 'not asked'
  const checkMethod = (method: AuthMethod, isBound: boolean): void => {
    const offer = method === 'none' ? 'asked for no authentication' : `asked for \`${method}\` authentication`
    if (!authMethods.includes(method))
      rejection ??= new LoginRejectedError(`the server ${offer}, which \`require_auth\` forbids`)
    if (channelBinding === 'require' && !isBound)
      rejection ??= new LoginRejectedError(
        `\`channel_binding=require\` needs SCRAM over TLS, but the server ${offer} without it`,
      )
  }
  const on = (event: string, method: AuthMethod): void => {
    connection.prependListener(event, ({ mechanisms }: { mechanisms?: string[] }) => {
      checkMethod(method, withTls && mechanisms?.includes('SCRAM-SHA-256-PLUS') === true)
      stage = method === 'scram-sha-256' ? 'scram begun' : 'done'
      if (rejection) connection.stream.destroy(rejection)
    })
  }
  on('authenticationCleartextPassword', 'password')
  on('authenticationMD5Password', 'md5')
  on('authenticationSASL', 'scram-sha-256')
  // The driver verifies the server's proof at this message, and fails the connection if it is wrong.
  connection.on('authenticationSASLFinal', () => {
    stage = 'done'
  })
  return () => {
    if (stage === 'not asked') checkMethod('none', false)
    if (stage === 'scram begun')
      rejection ??= new LoginRejectedError('the server did not prove that it knows the password')
    return rejection
  }
}

/**
 * Turns an unknown authentication method in the server's first message into a failed login. The driver's parser would
 * otherwise throw outside any promise, as an uncaught exception.
 */
function rejectUnknownAuthMethods({ connection }: pg.Client): void {
  const driver = connection as unknown as { attachListeners(stream: Duplex): void }
  const attach = driver.attachListeners.bind(driver)
  driver.attachListeners = (stream) => {
    attach(stream)
    const parse = stream.listeners('data').at(-1) as (chunk: Buffer) => void
    stream.once('data', (chunk: Buffer) => {
      stream.on('data', parse)
      try {
        parse(chunk)
      } catch (cause) {
        stream.destroy(
          new LoginRejectedError('the server asked for a login that Clove lacks, such as GSSAPI or SSPI', { cause }),
        )
      }
    })
    stream.off('data', parse)
  }
}

/**
 * Opens a session, and leaves no socket open if that fails. The client's `error` events are ignored, because its user
 * learns of a lost connection from the next statement.
 */
export async function logIn(settings: ConnectionSettings, attempt: LoginAttempt): Promise<pg.Client> {
  const { user, database, runtime, tls, keepAlive, keepAliveIdleMs, channelBinding } = settings
  const { server, address, withTls, password, signal } = attempt
  signal.throwIfAborted()
  const client = new pg.Client({
    host: address,
    port: server.port,
    user,
    database,
    password,
    ssl: withTls && tlsOptions(tls, server),
    sslnegotiation: withTls ? tls.negotiation : 'postgres',
    enableChannelBinding: withTls && channelBinding !== 'disable',
    keepAlive,
    keepAliveInitialDelayMillis: keepAliveIdleMs,
  } as pg.ClientConfig).on('error', () => {})
  // Replace the driver's startup parameters. It has no option for arbitrary run-time settings, and would add some from
  // environment variables that we have already read.
  Object.assign(client, { getStartupConf: () => ({ ...runtime, user, database }) })
  rejectUnknownAuthMethods(client)
  const findRejection = guardAuthentication(client, settings, withTls)
  const abort = (): void => void client.connection.stream.destroy(signal.reason)
  signal.addEventListener('abort', abort)
  try {
    await client.connect()
    const rejection = findRejection()
    if (rejection) throw rejection
    return client
  } catch (error) {
    destroyConnection(client)
    throw error
  } finally {
    signal.removeEventListener('abort', abort)
  }
}
