// Puts the proxy together, for the command and for a program that embeds it.
import { setMaxListeners } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { Gauge } from 'prom-client'
import type { Clove } from '../../client/index.js'
import type { Cluster } from './cluster.js'
import { Dispatcher } from './dispatcher.js'
import { Changes } from './watch/change-notifier.js'
import { ResumeGuard } from './watch/resume-guard.js'
import { ViewHistories } from './watch/visibility-history.js'
import { Front, type FrontParts } from './request-handler.js'
import { Lifetimes } from './lifetime/object-lifetimes.js'
import type { Rule } from './rules/rule-file.js'
import { RuleSet } from './rules/rule-set.js'
import { DualWriter } from './write/dual-writer.js'
import { openJournal } from './write/journal.js'
import { requireMarkerSchema } from './write/markers.js'

const READY_TIMEOUT_MS = 2000

export interface ProxyParts extends Pick<FrontParts, 'identifiers' | 'registry' | 'tracing' | 'logger'> {
  readonly db: Clove
  readonly cluster: Cluster
  readonly rules: readonly Rule[]
  /** Undefined keeps the journal in memory. */
  readonly journalPath: string | undefined
}

export interface RunningProxy {
  readonly front: Front
  /** Leaves the database and the connection to the cluster open. Unfinished dual writes stay in the journal. */
  close(): Promise<void>
}

export async function startProxy(parts: ProxyParts): Promise<RunningProxy> {
  const { db, cluster, logger, registry } = parts
  if (parts.rules.some((rule) => rule.update)) await requireMarkerSchema(db)
  const journal = openJournal(parts.journalPath)
  const stopping = new AbortController()
  const { signal } = stopping
  setMaxListeners(0, signal)

  const rules = new RuleSet(parts.rules)
  const lifetimes = new Lifetimes(rules, { db, cluster, logger, signal })
  const writer = new DualWriter({ db, cluster, journal, logger, lifetimes })
  const changes = new Changes(db, signal, logger)
  const watched = rules.actions.filter(
    (action) => action.verb === 'watch' && rules.matching(action).some((rule) => rule.filters),
  )
  const resumeGuard = new ResumeGuard(watched, cluster, changes, signal)
  // The proxy starts without its cluster too, but a cluster that is there is asked before any caller is served.
  await Promise.race([resumeGuard.started(), sleep(READY_TIMEOUT_MS, undefined, { ref: false })])
  const histories = new ViewHistories()
  const dispatcher = new Dispatcher({ db, cluster, rules, lifetimes, writer, changes, resumeGuard, histories })

  const unfinished: Gauge = new Gauge({
    name: 'clove_kube_dual_writes_unfinished',
    help: 'Dual writes that have begun and not ended',
    registers: [registry],
    collect: () => unfinished.set(writer.pending),
  })
  const isReady = () =>
    Promise.all([db.readSchema({ signal: AbortSignal.timeout(READY_TIMEOUT_MS) }), lifetimes.caughtUp()])
  return {
    front: new Front({ ...parts, dispatcher, isReady }),
    async close() {
      stopping.abort()
      await Promise.all([writer.close(), lifetimes.stopped()])
      journal.close()
    },
  }
}
