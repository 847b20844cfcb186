// Connects to MySQL or MariaDB and logs in. An error says what to change in the DSN, and not in the driver's options.

import { readFileSync, statSync } from 'node:fs'
import { connect, type Socket } from 'node:net'
import type { Connection, ConnectionOptions, QueryError } from 'mysql2'
import { CloveError, invalidArgumentError, messageOf, quote } from '../../../../model/errors.js'
import { loadPeerDependency } from '../../../peer-dependencies/load.js'
import { explainTlsFailure } from '../tls-errors.js'
import type { MysqlSettings, MysqlTls } from './settings.js'

const MAX_PEM_BYTES = 16 * 1024 * 1024
const TLS_REMEDIES = { authority: 'ssl-ca=PATH', anyHost: 'ssl-mode=VERIFY_CA', noTls: 'tls=false' }
const EXPLANATIONS = new Map([
  [
    'PUBLIC_KEY_RETRIEVAL_NOT_ALLOWED',
    "this account's password can only be sent encrypted; add `tls=true` to the DSN, or `server-public-key-path=PATH`, or, on a network that you trust, `allowPublicKeyRetrieval=true`",
  ],
  [
    'MYSQL_CLEAR_PASSWORD_NOT_ENABLED',
    'the server asks for the password in clear text; to allow that, add `allowCleartextPasswords=true` and `tls=true` to the DSN',
  ],
  ['ER_SECURE_TRANSPORT_REQUIRED', 'the server requires TLS; add `tls=true` to the DSN'],
])

export interface Session {
  readonly connection: Connection
  /** The connection's socket, below any TLS. */
  readonly socket: Socket
}

/** Files are read for each connection, so that rotated certificates are picked up. */
function readPem(parameter: string, path: string | undefined): string | undefined {
  if (path === undefined) return undefined
  try {
    if (statSync(path).size > MAX_PEM_BYTES) throw new Error(`it is larger than ${MAX_PEM_BYTES / 2 ** 20} MiB`)
    // `readText` would reject the NUL that MySQL writes at the end of its public key.
    const text = readFileSync(path, 'utf8')
    if (!text.includes('-----BEGIN ')) throw new Error(`${quote(path)} is not a PEM file`)
    return text
  } catch (error) {
    throw invalidArgumentError(`${quote(parameter)}: ${messageOf(error)}`)
  }
}

function toSslOptions({ verifies, files }: MysqlTls): ConnectionOptions['ssl'] {
  return {
    rejectUnauthorized: verifies !== 'nothing',
    verifyIdentity: verifies === 'host',
    ca: readPem('ssl-ca', files.ca),
    cert: readPem('ssl-cert', files.cert),
    key: readPem('ssl-key', files.key),
  }
}

/**
 * Older releases of mysql2 warn about options that they lack, so newer options are passed only if the DSN sets them.
 */
function toDriverOptions(settings: MysqlSettings): ConnectionOptions {
  const { host, port, database, user, password, tls, serverPublicKeyPath, allowsKeyRetrieval } = settings
  return {
    ...(host.startsWith('/') ? { socketPath: host } : { host, port }),
    ...{ database, user, password, ssl: tls && toSslOptions(tls), charset: 'utf8mb4', flags: ['-LOCAL_FILES'] },
    ...{ compress: settings.compresses, connectAttributes: settings.attributes, connectTimeout: 0 },
    ...(serverPublicKeyPath && { serverPublicKey: readPem('server-public-key-path', serverPublicKeyPath) }),
    ...(allowsKeyRetrieval !== undefined && { allowPublicKeyRetrieval: allowsKeyRetrieval }),
    ...(settings.allowsCleartextPassword && { enableCleartextPlugin: true }),
    ...{ supportBigNumbers: true, bigNumberStrings: true, dateStrings: true, jsonStrings: true },
    ...{ rowsAsArray: true, maxPreparedStatements: 100 },
  }
}

/**
 * Opens the socket with `_host` set, so that a certificate is verified against the right host. For an IP address,
 * mysql2 passes no host to TLS. Node then uses the socket's `_host`, which it sets only for a name, and otherwise falls
 * back to `localhost`.
 */
function openSocket({ host, port }: MysqlSettings): Socket {
  if (host.startsWith('/')) return connect(host)
  return Object.assign(connect({ host, port, noDelay: true, keepAlive: true }), { _host: host })
}

async function connectOnce(settings: MysqlSettings, signal: AbortSignal): Promise<Session> {
  const { default: mysql } = await loadPeerDependency('mysql2', 'reading MySQL', () => import('mysql2'))
  const { connectTimeoutMs } = settings
  const options = toDriverOptions(settings)
  signal.throwIfAborted()
  const socket = openSocket(settings)
  // The driver's own `destroy` only half closes the socket, and so waits for a server that may never answer.
  signal.addEventListener('abort', () => socket.destroy())
  let timer: NodeJS.Timeout | undefined
  try {
    return await new Promise((resolve, reject) => {
      const message = `no connection within ${connectTimeoutMs} ms; \`timeout\` in the DSN sets this limit`
      if (connectTimeoutMs > 0) timer = setTimeout(() => reject(new Error(message)), connectTimeoutMs)
      const connection = mysql.createConnection({ ...options, stream: socket })
      connection.on('error', reject).once('connect', () => resolve({ connection, socket }))
    })
  } catch (error) {
    socket.destroy()
    throw error
  } finally {
    clearTimeout(timer)
  }
}

function loginError(error: unknown, { tls }: MysqlSettings): unknown {
  if (error instanceof CloveError) return error
  const { code } = error as QueryError
  let message = messageOf(error instanceof AggregateError ? error.errors[0] : error)
  // The driver replaces the code of an error that an authentication plugin throws.
  const explanation = EXPLANATIONS.get(
    /allowPublicKeyRetrieval/.test(message) ? 'PUBLIC_KEY_RETRIEVAL_NOT_ALLOWED' : code,
  )
  message = message.replace(/ See TODO.*/s, ' Use an account with another login method.')
  if (code === 'ER_ACCESS_DENIED_ERROR' && !tls?.files.cert)
    message += tls
      ? '; if the account requires a client certificate, add `ssl-cert=PATH` and `ssl-key=PATH` to the DSN'
      : '; if the account requires TLS, add `tls=true` to the DSN'
  return new Error(`cannot connect to MySQL: ${explanation ?? explainTlsFailure(message, TLS_REMEDIES) ?? message}`)
}

/** The connection lasts until `signal` aborts. */
export async function logIn(settings: MysqlSettings, signal: AbortSignal): Promise<Session> {
  try {
    return await connectOnce(settings, signal)
  } catch (error) {
    if (settings.tls?.isOptional && (error as QueryError).code === 'HANDSHAKE_NO_SSL_SUPPORT')
      return logIn({ ...settings, tls: undefined }, signal)
    throw loginError(error, settings)
  }
}
