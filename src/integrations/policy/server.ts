// Puts together the processes of `clove policy`: the roles API, the NATS worker, and the run that creates the first
// role. Each begins with `openBackend`. Everything that is opened here is closed when the caller closes `running`.
//
// The routes are in api/ (see route.ts to add one). They change roles through roles/, whose repository.ts says what a
// crash can leave.

import type { RequestListener } from 'node:http'
import type { Clove } from '../../client/index.js'
import { readCertificates } from '../../files/certificates.js'
import { CloveError, invalidArgumentError } from '../../model/errors.js'
import type { Logger } from '../../server/logger.js'
import type { Address } from '../../server/net/address.js'
import type { ListenerGroup } from '../../server/net/listener-group.js'
import { createWebListener } from '../../server/net/web-listener.js'
import type { VerifyToken } from '../oidc/verifier.js'
import { createApiHandler, createRequestListener } from './api/handler.js'
import { applyPolicy } from './apply.js'
import type { Policy } from './compiler/build.js'
import { type NatsClient, openNatsClient } from './nats/client.js'
import type { NatsOptions } from './nats/connect.js'
import { openRecords } from './records/open.js'
import type { RecordStore } from './records/record-store.js'
import { createFirstRole, type FirstRoleOptions } from './roles/first-role.js'
import { RoleRepository } from './roles/repository.js'
import { type PolicyService, serviceOf } from './service.js'
import { openNatsBucket } from './token-cache/nats-bucket.js'
import { startWorker, type Worker, type WorkerOptions } from './worker.js'

export interface BackendOptions {
  readonly policy: Policy
  openDatabase(): Promise<Clove>
  /** Whether the database runs in this process. The policy is then applied to it; a server must have it already. */
  readonly isEmbedded: boolean
  /** An empty `url` means no NATS. If NATS `isRequired`, a failure to connect fails the start. */
  readonly nats: Omit<NatsOptions, 'ca'> & { readonly caPath: string; readonly isRequired: boolean }
  /** The NATS bucket of the token cache. */
  readonly tokenBucket: { readonly name: string; readonly timeoutMs: number }
  readonly logger: Logger
}

/** The policy service on an open database that knows the policy, and the connection to NATS if there is one. */
export interface Backend {
  readonly service: PolicyService
  readonly nats?: NatsClient
}

export interface HttpOptions {
  readonly address: Address
  /** Both paths are given, or both are empty. */
  readonly certPath: string
  readonly keyPath: string
  /** Whether to go on without HTTP if the address cannot be bound. */
  readonly isOptional: boolean
}

export interface ApiOptions {
  /** Where the role records are kept, as `openRecords` takes it. */
  readonly recordsUri: string
  readonly verifyToken: VerifyToken
  /** If given, the NATS worker runs in this process too. */
  readonly worker?: WorkerOptions
  readonly http: HttpOptions
}

export async function openBackend(running: ListenerGroup, options: BackendOptions): Promise<Backend> {
  const { policy, tokenBucket, logger } = options
  const db = await options.openDatabase().catch((error) => {
    if (!(error instanceof CloveError && error.message.includes('in use by another'))) throw error
    const advice =
      'run `create-role` before `serve`, and the worker as `serve --worker`; or share PostgreSQL or a server'
    throw new CloveError(error.code, `${error.message}\nhint: one process has a SQLite datastore, so ${advice}`)
  })
  running.onDrained(db.close)
  if (options.isEmbedded) await applyPolicy(db, policy)
  const { caPath, isRequired, ...connection } = options.nats
  const ca = caPath ? readCertificates(caPath) : undefined
  const nats = connection.url ? await openNatsClient({ ...connection, ca }, isRequired, logger) : undefined
  if (nats) running.onDrained(nats.close)
  const bucket = nats && (await openNatsBucket(nats, tokenBucket.name, tokenBucket.timeoutMs))
  const service = serviceOf(policy, db, bucket, logger)
  await service.probe().catch((error) => {
    if (error.code !== 'unknown_definition' && error.code !== 'unknown_relation') throw error
    throw new CloveError(
      error.code,
      `the server does not have this policy; run \`clove policy apply\`: ${error.message}`,
    )
  })
  return { service, nats }
}

/** Serves the roles API. It reports itself ready while both the database and the record store answer. */
export async function serveApi(running: ListenerGroup, { service, nats }: Backend, options: ApiOptions): Promise<void> {
  const records = await addRecordStore(running, options.recordsUri)
  if (nats && options.worker) await addWorker(running, service, nats, options.worker)
  const isReady = () => Promise.all([service.probe(), records.find('')])
  const api = createApiHandler(service, records, options.verifyToken)
  await listen(running, options.http, createRequestListener(isReady, service.logger, api))
}

/** Runs the NATS worker alone. Its HTTP listener serves no API, only the health checks. */
export async function serveWorker(
  running: ListenerGroup,
  { service, nats }: Backend,
  options: WorkerOptions,
  http: HttpOptions,
): Promise<void> {
  const worker = nats && (await addWorker(running, service, nats, options))
  const isReady = () => service.probe().then(worker?.requireListening)
  await listen(running, http, createRequestListener(isReady, service.logger))
}

/** Opens the record store and runs `createFirstRole` on it. */
export async function runCreateFirstRole(
  running: ListenerGroup,
  { service }: Backend,
  recordsUri: string,
  role: FirstRoleOptions,
): ReturnType<typeof createFirstRole> {
  return createFirstRole(new RoleRepository(service, await addRecordStore(running, recordsUri)), role)
}

async function addRecordStore(running: ListenerGroup, uri: string): Promise<RecordStore> {
  const records = await openRecords(uri)
  running.onDrained(() => records.close())
  return records
}

async function addWorker(
  running: ListenerGroup,
  service: PolicyService,
  nats: NatsClient,
  options: WorkerOptions,
): Promise<Worker> {
  const worker = await startWorker(service, nats, options)
  running.onDrained(worker.stop)
  return worker
}

function listen(running: ListenerGroup, options: HttpOptions, onRequest: RequestListener): Promise<void> {
  const { address, certPath, keyPath, isOptional } = options
  if (!certPath !== !keyPath) throw invalidArgumentError('TLS needs both --tls-cert-path and --tls-key-path')
  const config = { address, tls: certPath ? { certPath, keyPath } : undefined, optional: isOptional }
  return running.add('HTTP', config, (tls) => createWebListener(onRequest, { tls }))
}
