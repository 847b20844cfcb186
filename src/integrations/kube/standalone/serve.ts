// Starts the proxy as a server of its own, which is what `clove kube-proxy` runs. It opens the cluster and the
// database, puts the proxy together with `startProxy`, and serves it over HTTPS.

import { collectDefaultMetrics, Registry } from 'prom-client'
import type { Clove } from '../../../client/index.js'
import { readBootstrapFiles } from '../../../files/bootstrap-files.js'
import { invalidArgumentError } from '../../../model/errors.js'
import { formatRelationship } from '../../../model/relationship-text.js'
import { compileSchema } from '../../../schema/compile.js'
import type { Logger } from '../../../server/logger.js'
import type { Address } from '../../../server/net/address.js'
import type { ListenerGroup } from '../../../server/net/listener-group.js'
import { createWebListener } from '../../../server/net/web-listener.js'
import type { TracingOptions } from '../../../server/telemetry/tracing.js'
import { readStoredSchema, updateSchema } from '../../schema/stored-schema.js'
import { Cluster } from '../cluster.js'
import type { Rule } from '../rules/rule-file.js'
import { startProxy } from '../start.js'
import { withMarkerSchema } from '../write/markers.js'
import { type AuthenticationOptions, createAuthenticators } from './authenticators.js'
import { resolveServingCertificate, type ServingCertificateOptions } from './serving-certificate.js'

export interface ServeProxyOptions {
  readonly rules: readonly Rule[]
  readonly authentication: AuthenticationOptions
  /** Undefined uses the pod's service account. */
  readonly kubeconfigPath: string | undefined
  /** In a pod, use KUBERNETES_SERVICE_HOST in place of the kubeconfig's server. */
  readonly overrideUpstream: boolean
  readonly address: Address
  readonly certificate: ServingCertificateOptions
  /** Called only once the authentication, the cluster and the certificate have been set up. */
  openDatabase(): Promise<Clove>
  /** Whether the database runs in this process, so that the proxy must write its schema. */
  readonly isEmbedded: boolean
  /** The schema and first relationships of an embedded database. Empty for none. */
  readonly bootstrapPath: string
  /** Undefined keeps the journal in memory. */
  readonly journalPath: string | undefined
  readonly tracing: TracingOptions | undefined
  readonly logger: Logger
}

/** Returns the registry of the proxy's metrics. Everything that is opened here is closed when `running` closes. */
export async function serveProxy(running: ListenerGroup, options: ServeProxyOptions): Promise<Registry> {
  const { rules, address, journalPath, logger } = options
  const { authenticators, clientAuthorities } = createAuthenticators(options.authentication)
  const cluster = await Cluster.open(options.kubeconfigPath, options.overrideUpstream)
  running.onDrained(async () => cluster.close())
  const tls = await resolveServingCertificate(options.certificate, address.host)

  const db = await options.openDatabase()
  running.onDrained(db.close)
  if (options.isEmbedded) await bootstrap(db, options.bootstrapPath)

  const registry = new Registry()
  collectDefaultMetrics({ register: registry })
  const tracing =
    options.tracing &&
    (await (await import('../../../server/telemetry/tracing.js')).startTracing(options.tracing, logger))
  if (tracing) running.onDrained(tracing.close)
  const proxy = await startProxy({ db, cluster, rules, journalPath, authenticators, registry, tracing, logger })
  running.onDrained(proxy.close)
  const { onRequest, onUpgrade } = proxy.handler
  await running.add('HTTPS', { address, tls }, (pair) =>
    createWebListener(onRequest, { tls: pair, clientAuthorities, onUpgrade, idleTimeoutMs: 0 }),
  )
  return registry
}

/**
 * Writes the bootstrap file's schema at every start, but its relationships only to a new database. Otherwise a restart
 * would bring back a grant that has been revoked since.
 */
async function bootstrap(db: Clove, path: string): Promise<void> {
  const seed = path ? readBootstrapFiles([path]) : undefined
  const isNew = (await readStoredSchema(db)).definitions.size === 0
  if (isNew && !seed)
    throw invalidArgumentError('the embedded Clove has no schema: give --bootstrap-file, or --endpoint for a server')
  await updateSchema(db, (stored) => withMarkerSchema(seed ? compileSchema(seed.schema) : stored))
  if (isNew && seed) await db.import(seed.relationships.map(formatRelationship), { onConflict: 'touch' })
}
