// One attempt to open a session at one address, with or without TLS.
import { isIP } from 'node:net'
import type { Duplex } from 'node:stream'
import { type ConnectionOptions, checkServerIdentity } from 'node:tls'
import pg from 'pg'
import { readSettingsFile } from './defaults.js'
import type { AuthMethod, ConnectionSettings, Server, TlsSettings } from './settings.js'

/** A login that this side gave up on. No other server or TLS mode is tried after it. */
export class LoginRefused extends Error {}

export interface Attempt {
  readonly server: Server
  /** An IP address, or the folder of a Unix socket. */
  readonly address: string
  readonly withTls: boolean
  /** Called only if the server asks for a password. */
  readonly password: () => Promise<string>
  readonly signal: AbortSignal
}

/** Ends a connection at once. Ending it politely would wait for a peer that may be gone. */
export function hangUp(client: pg.Client): void {
  void client.end().catch(() => {})
  client.connection.stream.destroy()
}

/** The files are read for each connection, so that rotated certificates are picked up. */
function tlsOptions(tls: TlsSettings, { host }: Server): ConnectionOptions {
  const { mode, files, passphrase, sendsName, minVersion, maxVersion } = tls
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
    ...(sendsName && !isIP(host) && { servername: host }),
    ...(minVersion && { minVersion }),
    ...(maxVersion && { maxVersion }),
  }
}

/**
 * Holds the server to `require_auth` and `channel_binding`. A request that they forbid ends the connection before the
 * driver can answer it. The function that this returns gives the fault, if any, once the server has let us in.
 */
function guardAuthentication(
  { connection }: pg.Client,
  { authMethods, channelBinding }: ConnectionSettings,
  withTls: boolean,
): () => LoginRefused | undefined {
  let fault: LoginRefused | undefined
  let stage: 'not asked' | 'scram begun' | 'done' = 'not asked'
  const judge = (method: AuthMethod, isBound: boolean): void => {
    const offer = method === 'none' ? 'asked for no authentication' : `asked for \`${method}\` authentication`
    if (!authMethods.includes(method)) fault ??= new LoginRefused(`the server ${offer}, which \`require_auth\` forbids`)
    if (channelBinding === 'require' && !isBound)
      fault ??= new LoginRefused(`\`channel_binding=require\` needs SCRAM over TLS, but the server ${offer} without it`)
  }
  const on = (event: string, method: AuthMethod): void => {
    connection.prependListener(event, ({ mechanisms }: { mechanisms?: string[] }) => {
      judge(method, withTls && mechanisms?.includes('SCRAM-SHA-256-PLUS') === true)
      stage = method === 'scram-sha-256' ? 'scram begun' : 'done'
      if (fault) connection.stream.destroy(fault)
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
    if (stage === 'not asked') judge('none', false)
    if (stage === 'scram begun') fault ??= new LoginRefused('the server did not prove that it knows the password')
    return fault
  }
}

/** The driver's parser throws, outside any promise, when the server's first message asks for a login that it does not know. */
function refuseUnknownLogins({ connection }: pg.Client): void {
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
          new LoginRefused('the server asked for a login that Clove lacks, such as GSSAPI or SSPI', { cause }),
        )
      }
    })
    stream.off('data', parse)
  }
}

/** Whoever uses the connection hears of its loss from a statement. A failure leaves no socket open. */
export async function logIn(settings: ConnectionSettings, attempt: Attempt): Promise<pg.Client> {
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
  // The driver has no option for arbitrary run-time settings, and would add some from variables that we have already read.
  Object.assign(client, { getStartupConf: () => ({ ...runtime, user, database }) })
  refuseUnknownLogins(client)
  const faultOfLogin = guardAuthentication(client, settings, withTls)
  const abort = (): void => void client.connection.stream.destroy(signal.reason)
  signal.addEventListener('abort', abort)
  try {
    await client.connect()
    const fault = faultOfLogin()
    if (fault) throw fault
    return client
  } catch (error) {
    hangUp(client)
    throw error
  } finally {
    signal.removeEventListener('abort', abort)
  }
}
