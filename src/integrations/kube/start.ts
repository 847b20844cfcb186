// Builds the proxy from its parts and starts its background work, both for `clove kube-proxy` and for
// `createKubeProxy`. To follow a request through those parts, start at request-handler.ts.

import { setMaxListeners } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { Gauge } from 'prom-client'
import type { Clove } from '../../client/index.js'
import type { Cluster } from './cluster.js'
import { Dispatcher } from './dispatcher.js'
import { ObjectLifetimes } from './lifetime/object-lifetimes.js'
import { RequestHandler, type RequestHandlerDeps } from './request-handler.js'
import type { Rule } from './rules/rule-file.js'
import { RuleSet } from './rules/rule-set.js'
import { ChangeNotifier } from './watch/change-notifier.js'
import { ResumeGuard } from './watch/resume-guard.js'
import { VisibilityHistories } from './watch/visibility-history.js'
import { DualWriter } from './write/dual-writer.js'
import { openJournal } from './write/journal.js'
import { requireMarkerSchema } from './write/markers.js'

const READY_TIMEOUT_MS = 2000

export interface ProxyDeps extends Pick<RequestHandlerDeps, 'authenticators' | 'registry' | 'tracing' | 'logger'> {
  readonly db: Clove
  readonly cluster: Cluster
  readonly rules: readonly Rule[]
  /** If undefined, the journal is kept in memory. */
  readonly journalPath: string | undefined
}

export interface RunningProxy {
  readonly handler: RequestHandler
  /** Leaves the database and the connection to the cluster open. Unfinished dual writes stay in the journal. */
  close(): Promise<void>
}

export async function startProxy(deps: ProxyDeps): Promise<RunningProxy> {
  const { db, cluster, logger, registry } = deps
  if (deps.rules.some((rule) => rule.update)) await requireMarkerSchema(db)
  const journal = openJournal(deps.journalPath)
  const stopping = new AbortController()
  const { signal } = stopping
  setMaxListeners(0, signal)

  const rules = new RuleSet(deps.rules)
  const lifetimes = new ObjectLifetimes(rules, { db, cluster, logger, signal })
  const writer = new DualWriter({ db, cluster, journal, logger, lifetimes })
  const changeNotifier = new ChangeNotifier(db, signal, logger)
  const watched = rules.actions.filter(
    (action) => action.verb === 'watch' && rules.matching(action).some((rule) => rule.hasFilters),
  )
  const resumeGuard = new ResumeGuard(watched, cluster, changeNotifier, signal)
  // The proxy starts even if the cluster is down. If the cluster is up, its versions are read before any caller is
  // served.
  await Promise.race([resumeGuard.started(), sleep(READY_TIMEOUT_MS, undefined, { ref: false })])
  const histories = new VisibilityHistories()
  const dispatcher = new Dispatcher({ db, cluster, rules, lifetimes, writer, changeNotifier, resumeGuard, histories })

  const unfinished: Gauge = new Gauge({
    name: 'clove_kube_dual_writes_unfinished',
    help: 'Dual writes that have begun and not ended',
    registers: [registry],
    collect: () => unfinished.set(writer.pending),
  })
  const isReady = () =>
    Promise.all([db.readSchema({ signal: AbortSignal.timeout(READY_TIMEOUT_MS) }), lifetimes.waitUntilSynced()])
  return {
    handler: new RequestHandler({ ...deps, dispatcher, isReady }),
    async close() {
      stopping.abort()
      await Promise.all([writer.close(), lifetimes.stopped()])
      journal.close()
    },
  }
}
