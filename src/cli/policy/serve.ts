import type { RequestListener } from 'node:http'
import { oidcVerifier } from '../../integrations/oidc/verifier.js'
import { apiOf, listenerOf } from '../../integrations/policy/api/handler.js'
import { applyPolicy } from '../../integrations/policy/apply.js'
import { Refusal } from '../../integrations/policy/catalog.js'
import { linkToNats, type NatsLink } from '../../integrations/policy/nats/client.js'
import { openRecords } from '../../integrations/policy/records/open.js'
import type { Records } from '../../integrations/policy/records/record-store.js'
import { createFirstRole } from '../../integrations/policy/roles/first-role.js'
import { Ledger } from '../../integrations/policy/roles/repository.js'
import { type Service, serviceOf } from '../../integrations/policy/service.js'
import { natsBucket } from '../../integrations/policy/token-cache/nats-bucket.js'
import { startWorker, type Worker } from '../../integrations/policy/worker.js'
import { CloveError } from '../../model/errors.js'
import { invalid } from '../../model/options.js'
import { Listeners } from '../../server/net/listener-group.js'
import { webListener } from '../../server/net/web-listener.js'
import { readCertificates } from '../connection/resolve.js'
import { databaseOf, isEmbedded } from '../connection/database.js'
import type { Flag } from '../flags/table.js'
import { print } from '../terminal/output.js'
import { runUntilSignal } from '../command/signals.js'
import { type Invocation, textFlag } from '../command/client-command.js'
import { policyOf } from './compile.js'
import type { CREATE_ROLE_FLAGS, SERVE_POLICY_FLAGS, SERVICE_FLAGS, WORKER_FLAGS } from './flags.js'

type Serving = Invocation<typeof WORKER_FLAGS>

const EXIT_DELAY_MS = 1000

/** The NATS client keeps its socket open if it is closed while it reconnects to a silent server. */
async function exitDespiteOpenSockets(): Promise<void> {
  setTimeout(() => process.exit(), EXIT_DELAY_MS).unref()
}

async function openService(
  invocation: Invocation<typeof SERVICE_FLAGS>,
  running: Listeners,
  needsNats: boolean,
): Promise<{ service: Service; link?: NatsLink }> {
  const { flags, logger } = invocation
  const {
    'nats-url': url,
    'nats-token': token,
    'nats-creds-file': credentialsPath,
    'nats-ca-file': caPath,
  } = flags.values
  if (needsNats && !url) throw invalid('the worker needs --nats-url')
  // Added first, so that it runs after everything has been closed.
  if (url) running.onDrained(exitDespiteOpenSockets)
  const policy = policyOf(invocation)
  const db = await databaseOf(invocation).catch((error) => {
    if (!(error instanceof CloveError && error.message.includes('in use by another'))) throw error
    const advice =
      'run `create-role` before `serve`, and the worker as `serve --worker`; or share PostgreSQL or a server'
    throw new CloveError(error.code, `${error.message}\nhint: one process has a SQLite datastore, so ${advice}`)
  })
  running.onDrained(db.close)
  if (isEmbedded(invocation)) await applyPolicy(db, policy)
  const ca = caPath ? readCertificates(caPath) : undefined
  const link = url ? await linkToNats({ url, token, credentialsPath, ca }, needsNats, logger) : undefined
  if (link) running.onDrained(link.close)
  const bucket = link
    ? await natsBucket(link, flags.values['token-bucket'], flags.values['token-bucket-timeout'])
    : undefined
  const service = serviceOf(policy, db, bucket, logger)
  await service.probe().catch((error) => {
    if (error.code !== 'unknown_definition' && error.code !== 'unknown_relation') throw error
    throw new CloveError(
      error.code,
      `the server does not have this policy; run \`clove policy apply\`: ${error.message}`,
    )
  })
  return { service, link }
}

async function recordsOf(
  invocation: Invocation<typeof SERVICE_FLAGS & { records: Flag<string> }>,
  running: Listeners,
): Promise<Records> {
  const datastore = isEmbedded(invocation) ? invocation.flags.values.datastore : 'sqlite:clove-policy.db'
  const beside = datastore.startsWith('sqlite:') ? datastore.replace(/(\.\w+)?$/, '-records$1') : datastore
  const records = await openRecords(textFlag(invocation, 'records') ?? beside)
  running.onDrained(() => records.close())
  return records
}

async function addWorker(
  { flags: { values } }: Serving,
  running: Listeners,
  service: Service,
  link: NatsLink,
): Promise<Worker> {
  const { topics, 'nats-subscribe-prefix': subscribePrefix, 'nats-queue-group': queueGroup } = values
  const worker = await startWorker(service, link, { topics, subscribePrefix, queueGroup })
  running.onDrained(worker.stop)
  return worker
}

function listen(
  { flags: { values, given } }: Serving,
  running: Listeners,
  answer: RequestListener,
  healthOnly = false,
) {
  const { listen: address, 'tls-cert-path': certPath, 'tls-key-path': keyPath } = values
  if (!certPath !== !keyPath) throw invalid('TLS needs both --tls-cert-path and --tls-key-path')
  const placement = {
    address,
    tls: certPath ? { certPath, keyPath } : undefined,
    optional: healthOnly && !given.has('listen'),
  }
  return running.add('HTTP', placement, (tls) => webListener(answer, { tls }))
}

async function runUntilStopped(
  { flags, logger }: Serving,
  start: (running: Listeners) => Promise<void>,
): Promise<void> {
  const running = new Listeners(logger)
  await running.starting(() => start(running))
  await runUntilSignal(running, { graceMs: flags.values['shutdown-grace-period'] }, logger)
}

export function runServe(invocation: Invocation<typeof SERVE_POLICY_FLAGS>): Promise<void> {
  const { values } = invocation.flags
  if (!values['oidc-issuer']) throw invalid('--oidc-issuer is needed: callers are known by the tokens that it signs')
  const verify = oidcVerifier({ issuer: values['oidc-issuer'], audience: textFlag(invocation, 'oidc-audience') })
  return runUntilStopped(invocation, async (running) => {
    const { service, link } = await openService(invocation, running, values.worker)
    const records = await recordsOf(invocation, running)
    if (link && values.worker) await addWorker(invocation, running, service, link)
    const isReady = () => Promise.all([service.probe(), records.find('')])
    await listen(invocation, running, listenerOf(isReady, invocation.logger, apiOf(service, records, verify)))
  })
}

export function runWorker(invocation: Serving): Promise<void> {
  return runUntilStopped(invocation, async (running) => {
    const { service, link } = await openService(invocation, running, true)
    const worker = link && (await addWorker(invocation, running, service, link))
    const isReady = () => service.probe().then(worker?.requireListening)
    await listen(invocation, running, listenerOf(isReady, invocation.logger), true)
  })
}

export async function runCreateRole(invocation: Invocation<typeof CREATE_ROLE_FLAGS>): Promise<void> {
  const { subject: subjectId, resource: resourceId, name, actions } = invocation.flags.values
  if (!subjectId || !resourceId || !name || actions.length === 0)
    throw invalid('--subject, --resource, --name and --actions are all needed')
  const running = new Listeners(invocation.logger)
  try {
    const { service } = await openService(invocation, running, false)
    const ledger = new Ledger(service, await recordsOf(invocation, running))
    await print(JSON.stringify(await createFirstRole(ledger, { subjectId, resourceId, name, actions })))
  } catch (error) {
    throw error instanceof Refusal ? invalid(error.message) : error
  } finally {
    await running.close(0)
  }
}
