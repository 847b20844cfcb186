// The entry point `clovedb/kube`, which runs the Kubernetes proxy inside a program. Everything that is exported here is
// public API, and must stay compatible.

import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Duplex } from 'node:stream'
import { Registry } from 'prom-client'
import type { Clove, SchemaTypes } from '../../client/index.js'
import { invalidArgumentError } from '../../model/errors.js'
import { requireKnownKeys } from '../../model/options.js'
import { createLogger } from '../../server/logger.js'
import { updateSchema } from '../schema/stored-schema.js'
import type { Authenticator } from './authentication/authenticator.js'
import { userFromHeaders } from './authentication/headers.js'
import { Cluster } from './cluster.js'
import { type InProcessClient, inProcessClient } from './in-process-client.js'
import { parseRules } from './rules/rule-file.js'
import { startProxy } from './start.js'
import { withMarkerSchema } from './write/markers.js'

const REMOTE_USER = {
  usernameHeaders: ['X-Remote-User'],
  groupHeaders: ['X-Remote-Group'],
  extraPrefixes: ['X-Remote-Extra-'],
}

export interface KubeUser {
  readonly name: string
  readonly uid?: string
  readonly groups?: readonly string[]
  readonly extra?: Readonly<Record<string, readonly string[]>>
}

export interface KubeProxyOptions<S extends SchemaTypes = SchemaTypes> {
  /** If a rule has `update`, the definitions `lock`, `workflow` and `activity` are added to its schema. */
  readonly db: Clove<S>
  /** The text of a rule file. */
  readonly rules: string
  /** The path of a kubeconfig. Without one, the proxy uses its pod's service account. */
  readonly kubeconfig?: string
  /** The file from which dual writes are resumed after a crash, or `memory`. Default `clove-kube-journal.db`. */
  readonly journal?: string
  /** Returns the user who sent a request to `onRequest` or `onUpgrade`. If it returns none, the answer is 401. */
  readonly authenticate?: (request: IncomingMessage) => KubeUser | undefined | Promise<KubeUser | undefined>
}

export interface KubeProxy {
  /**
   * Sends a request through the proxy, in this process. The URL may be just a path. The user is taken from the headers
   * `X-Remote-User`, `X-Remote-Group` (separated by commas) and `X-Remote-Extra-KEY`.
   */
  fetch(input: string | URL | Request, init?: RequestInit): Promise<Response>
  /**
   * Listeners for the `request` and `upgrade` events of your own server. They take the user only from `authenticate`.
   */
  onRequest(request: IncomingMessage, response: ServerResponse): void
  onUpgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void
  /** Stops the proxy, and ends its open watches. The database stays open. */
  close(): Promise<void>
}

function createAuthenticator(
  client: () => InProcessClient,
  authenticate: KubeProxyOptions['authenticate'],
): Authenticator {
  return async (request) => {
    if (client().isOwn(request)) {
      const user = userFromHeaders(request, REMOTE_USER)
      // `fetch` joins the values of a repeated header with commas.
      return user && { ...user, groups: user.groups.flatMap((groups) => groups.split(/ *, */)) }
    }
    const { name, uid = '', groups = [], extra = {} } = (await authenticate?.(request)) ?? {}
    return typeof name === 'string' && name !== '' ? { name, uid, groups, extra } : undefined
  }
}

/**
 * Runs the Kubernetes proxy inside this program, with no listener. Warnings and errors are logged to standard error.
 */
export async function createKubeProxy<S extends SchemaTypes = SchemaTypes>(
  options: KubeProxyOptions<S>,
): Promise<KubeProxy> {
  requireKnownKeys(options, 'the options', ['db', 'rules', 'kubeconfig', 'journal', 'authenticate'])
  const { kubeconfig, journal = 'clove-kube-journal.db', authenticate } = options
  const db = options.db as unknown as Clove
  if (typeof db?.checkMany !== 'function') throw invalidArgumentError('`db` must be what `open` or `connect` gives')
  if (typeof options.rules !== 'string') throw invalidArgumentError('`rules` must be the text of a rule file')
  const logger = createLogger('warn', 'auto')
  const rules = parseRules('rules', options.rules, (warning) => logger.warn(warning))
  const cluster = await Cluster.open(kubeconfig, false)
  if (rules.some((rule) => rule.update)) await updateSchema(db, withMarkerSchema)

  const authenticators = [createAuthenticator(() => client, authenticate)]
  const journalPath = journal === 'memory' ? undefined : journal
  const running = await startProxy({
    db,
    cluster,
    rules,
    journalPath,
    authenticators,
    registry: new Registry(),
    logger,
  })
  const { onRequest, onUpgrade } = running.handler
  const client: InProcessClient = inProcessClient(onRequest)
  let closing: Promise<void> | undefined
  async function close(): Promise<void> {
    client.close()
    await running.close()
    cluster.close()
  }
  return { fetch: client.fetch, onRequest, onUpgrade, close: () => (closing ??= close()) }
}
