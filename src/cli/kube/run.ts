import { collectDefaultMetrics, Registry } from 'prom-client'
import type { Clove } from '../../client/index.js'
import { readBootstrapFiles } from '../../files/bootstrap-files.js'
import { readText } from '../../files/text.js'
import { Cluster } from '../../integrations/kube/cluster.js'
import { parseRules, type Rule } from '../../integrations/kube/rules/rule-file.js'
import { startProxy } from '../../integrations/kube/start.js'
import { withMarkerSchema } from '../../integrations/kube/write/markers.js'
import { changeSchema, readStoredSchema } from '../../integrations/schema/stored-schema.js'
import { invalid } from '../../model/options.js'
import { formatRelationship } from '../../model/relationship-text.js'
import { compileSchema } from '../../schema/compile.js'
import { Listeners } from '../../server/net/listener-group.js'
import { metricsListener } from '../../server/telemetry/metrics-listener.js'
import { webListener } from '../../server/net/web-listener.js'
import { databaseOf, isEmbedded } from '../connection/database.js'
import { print } from '../terminal/output.js'
import { placementOf } from '../flags/listener.js'
import { tracingOf } from '../serve/flags.js'
import { runUntilSignal } from '../command/signals.js'
import type { Invocation } from '../command/client-command.js'
import type { KUBE_FLAGS } from './flags.js'
import { identifiersOf, servingCertificateOf } from '../../integrations/kube/standalone/serving-certificate.js'

type KubeInvocation = Invocation<typeof KUBE_FLAGS>

/** The file's schema is written at each start. Its relationships are written once, so a restart undoes no revocation. */
async function bootstrap(db: Clove, path: string): Promise<void> {
  const seed = path ? readBootstrapFiles([path]) : undefined
  const isNew = (await readStoredSchema(db)).definitions.size === 0
  if (isNew && !seed)
    throw invalid('the embedded Clove has no schema: give --bootstrap-file, or --endpoint for a server')
  await changeSchema(db, (stored) => withMarkerSchema(seed ? compileSchema(seed.schema) : stored))
  if (isNew && seed) await db.import(seed.relationships.map(formatRelationship), { onConflict: 'touch' })
}

async function start(invocation: KubeInvocation, rules: readonly Rule[], running: Listeners): Promise<void> {
  const { flags, logger } = invocation
  const { values, given } = flags
  const { 'backend-kubeconfig': kubeconfig, 'bootstrap-file': seedPath } = values
  if (!kubeconfig !== values['use-in-cluster-config'])
    throw invalid('give one of --backend-kubeconfig and --use-in-cluster-config')
  const embedded = isEmbedded(invocation)
  if (seedPath && !embedded)
    throw invalid('--bootstrap-file is for an embedded Clove; a server gets its schema from `clove schema write`')
  const { identifiers, clientAuthorities } = identifiersOf(values)
  const cluster = await Cluster.open(kubeconfig || undefined, values['override-upstream'])
  running.onDrained(async () => cluster.close())
  const tls = await servingCertificateOf(values)

  const db = await databaseOf(invocation)
  running.onDrained(db.close)
  if (embedded) await bootstrap(db, seedPath)
  const forgets = embedded && values.datastore === 'memory' && !given.has('workflow-database-path')
  const journalPath = (!forgets && values['workflow-database-path']) || undefined

  const registry = new Registry()
  collectDefaultMetrics({ register: registry })
  const tracingOptions = tracingOf(flags)
  const tracing =
    tracingOptions && (await (await import('../../server/telemetry/tracing.js')).startTracing(tracingOptions, logger))
  if (tracing) running.onDrained(tracing.close)
  const proxy = await startProxy({ db, cluster, rules, journalPath, identifiers, registry, tracing, logger })
  running.onDrained(proxy.close)
  const { onRequest, onUpgrade } = proxy.front
  const address = { host: values['bind-address'] || undefined, port: values['secure-port'] }
  await running.add('HTTPS', { address, tls }, (pair) =>
    webListener(onRequest, { tls: pair, clientAuthorities, onUpgrade, idleMs: 0 }),
  )
  await running.add('metrics', placementOf('metrics', flags), (pair) => metricsListener(registry, pair))
}

export async function runKubeProxy(invocation: KubeInvocation): Promise<void> {
  const { flags, logger } = invocation
  const path = flags.values['rule-config']
  if (!path) throw invalid('--rule-config is needed')
  const rules = parseRules(path, readText(path), (warning) => logger.warn(warning))
  if (flags.values.check) return print(`Valid rules: ${rules.length}.`)
  const running = new Listeners(logger)
  await running.starting(() => start(invocation, rules, running))
  await runUntilSignal(running, { graceMs: flags.values['shutdown-grace-period'] }, logger)
}
