// `clove policy serve`, `worker` and `create-role`. Each turns its flags into options for
// src/integrations/policy/server.ts.

import { createOidcVerifier } from '../../integrations/oidc/verifier.js'
import { RequestError } from '../../integrations/policy/request-error.js'
import {
  type Backend,
  type HttpOptions,
  openBackend,
  runCreateFirstRole,
  serveApi,
  serveWorker,
} from '../../integrations/policy/server.js'
import type { WorkerOptions } from '../../integrations/policy/worker.js'
import { invalidArgumentError } from '../../model/errors.js'
import { ListenerGroup } from '../../server/net/listener-group.js'
import { type Invocation, nonEmptyFlag } from '../command/client-command.js'
import { runUntilSignal } from '../command/signals.js'
import { isEmbedded, openDatabase } from '../connection/database.js'
import type { Flag } from '../flags/table.js'
import { print } from '../terminal/output.js'
import { loadPolicy } from './compile.js'
import type { CREATE_ROLE_FLAGS, SERVE_POLICY_FLAGS, SERVICE_FLAGS, WORKER_FLAGS } from './flags.js'

type WorkerInvocation = Invocation<typeof WORKER_FLAGS>

const EXIT_DELAY_MS = 1000

/** The NATS client keeps its socket open if it is closed while it reconnects to a silent server. */
async function exitDespiteOpenSockets(): Promise<void> {
  setTimeout(() => process.exit(), EXIT_DELAY_MS).unref()
}

function openBackendFromFlags(
  invocation: Invocation<typeof SERVICE_FLAGS>,
  running: ListenerGroup,
  needsNats: boolean,
): Promise<Backend> {
  const { flags, logger } = invocation
  const { values } = flags
  const url = values['nats-url']
  if (needsNats && !url) throw invalidArgumentError('the worker needs --nats-url')
  // Added first, so that it runs after everything has been closed.
  if (url) running.onDrained(exitDespiteOpenSockets)
  return openBackend(running, {
    policy: loadPolicy(invocation),
    openDatabase: () => openDatabase(invocation),
    isEmbedded: isEmbedded(invocation),
    nats: {
      url,
      token: values['nats-token'],
      credentialsPath: values['nats-creds-file'],
      caPath: values['nats-ca-file'],
      isRequired: needsNats,
    },
    tokenBucket: { name: values['token-bucket'], timeoutMs: values['token-bucket-timeout'] },
    logger,
  })
}

/**
 * Without `--records`, role names are kept in the embedded datastore's PostgreSQL database, in memory, or in a second
 * SQLite file beside it. With a server, they go to `clove-policy-records.db`.
 */
function recordsUriFromFlags(invocation: Invocation<typeof SERVICE_FLAGS & { records: Flag<string> }>): string {
  const datastore = isEmbedded(invocation) ? invocation.flags.values.datastore : 'sqlite:clove-policy.db'
  const defaultUri = datastore.startsWith('sqlite:') ? datastore.replace(/(\.\w+)?$/, '-records$1') : datastore
  return nonEmptyFlag(invocation, 'records') ?? defaultUri
}

function workerFromFlags({ flags: { values } }: WorkerInvocation): WorkerOptions {
  const { topics, 'nats-subscribe-prefix': subscribePrefix, 'nats-queue-group': queueGroup } = values
  return { topics, subscribePrefix, queueGroup }
}

function httpFromFlags({ flags: { values } }: WorkerInvocation, isOptional = false): HttpOptions {
  return { address: values.listen, certPath: values['tls-cert-path'], keyPath: values['tls-key-path'], isOptional }
}

async function runUntilStopped(
  { flags, logger }: WorkerInvocation,
  start: (running: ListenerGroup) => Promise<void>,
): Promise<void> {
  const running = new ListenerGroup(logger)
  await running.startOrClose(() => start(running))
  await runUntilSignal(running, { graceMs: flags.values['shutdown-grace-period'] }, logger)
}

export function runServe(invocation: Invocation<typeof SERVE_POLICY_FLAGS>): Promise<void> {
  const { values } = invocation.flags
  if (!values['oidc-issuer'])
    throw invalidArgumentError('--oidc-issuer is needed: callers are known by the tokens that it signs')
  const verifyToken = createOidcVerifier({
    issuer: values['oidc-issuer'],
    audience: nonEmptyFlag(invocation, 'oidc-audience'),
  })
  return runUntilStopped(invocation, async (running) => {
    await serveApi(running, await openBackendFromFlags(invocation, running, values.worker), {
      recordsUri: recordsUriFromFlags(invocation),
      verifyToken,
      worker: values.worker ? workerFromFlags(invocation) : undefined,
      http: httpFromFlags(invocation),
    })
  })
}

export function runWorker(invocation: WorkerInvocation): Promise<void> {
  return runUntilStopped(invocation, async (running) => {
    const backend = await openBackendFromFlags(invocation, running, true)
    // A worker needs HTTP only for health checks, so it runs without if the default port is taken.
    const http = httpFromFlags(invocation, !invocation.flags.given.has('listen'))
    await serveWorker(running, backend, workerFromFlags(invocation), http)
  })
}

export async function runCreateRole(invocation: Invocation<typeof CREATE_ROLE_FLAGS>): Promise<void> {
  const { subject: subjectId, resource: resourceId, name, actions } = invocation.flags.values
  if (!subjectId || !resourceId || !name || actions.length === 0)
    throw invalidArgumentError('--subject, --resource, --name and --actions are all needed')
  const running = new ListenerGroup(invocation.logger)
  try {
    const backend = await openBackendFromFlags(invocation, running, false)
    const role = { subjectId, resourceId, name, actions }
    await print(JSON.stringify(await runCreateFirstRole(running, backend, recordsUriFromFlags(invocation), role)))
  } catch (error) {
    throw error instanceof RequestError ? invalidArgumentError(error.message) : error
  } finally {
    await running.close(0)
  }
}
