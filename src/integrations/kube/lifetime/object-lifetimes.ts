// Ties relationships to the lives of their objects.
import type { Clove } from '../../../client/index.js'
import type { Item } from '../formats/format.js'
import { type Resource, storedNameOf } from '../request/target.js'
import type { RuleSet } from '../rules/rule-set.js'
import { Informer, type InformerParts } from './informer.js'
import { Ownership } from './ownership.js'
import { Records } from './uid-records.js'
import { Remover } from './relationship-remover.js'
import { ServedResource } from './served-resource.js'
import { Tracker } from './resource-tracker.js'

/** Creation times are in whole seconds, and come from the clocks of several API servers. */
const CLOCK_SKEW_MS = 2000

/**
 * Watches each resource for which the rules write relationships, and removes an object's relationships when it is gone,
 * whoever deleted it. Relationships under a name that no object has had yet are left alone.
 */
export class Lifetimes {
  readonly ownership: Ownership
  readonly records: Records
  readonly remover: Remover
  private readonly trackers = new Map<string, Tracker>()
  private readonly informers = new Map<string, Informer>()

  constructor(rules: RuleSet, parts: InformerParts & { readonly db: Clove }) {
    const { db, cluster, signal } = parts
    this.ownership = new Ownership(rules)
    this.records = new Records(db, cluster)
    this.remover = new Remover(db, cluster, this.ownership)
    for (const resource of this.ownership.resources) {
      const served = new ServedResource(resource, cluster, signal)
      const tracker = new Tracker(served, { cluster, records: this.records, remover: this.remover, signal })
      this.trackers.set(storedNameOf(resource), tracker)
      this.informers.set(storedNameOf(resource), new Informer(tracker, parts))
    }
  }

  /** Undefined for a resource whose objects own no relationships. */
  trackerOf(resource: Resource): Tracker | undefined {
    return this.trackers.get(storedNameOf(resource))
  }

  /** Whether the object was in an earlier namespace of the same name, to which today's owner has no right. */
  predatesItsNamespace(item: Item): boolean {
    const since = this.informers.get('namespaces')?.creationTimes?.get(item.namespace)
    return since !== undefined && Date.parse(String(item.metadata().creationTimestamp)) < since - CLOCK_SKEW_MS
  }

  /**
   * Resolves once the deletions that the proxy has missed have been dealt with. A resource whose list hangs, as behind
   * a dead conversion webhook, holds up only the requests for itself, unless it is `namespaces`.
   */
  async caughtUp(wanted?: Resource): Promise<void> {
    const own = wanted && storedNameOf(wanted)
    for (const [name, informer] of this.informers)
      await (name === own || name === 'namespaces' ? informer.caughtUp() : informer.caughtUpOrStalled())
  }

  /** Resolves after the signal has aborted. */
  async stopped(): Promise<void> {
    for (const informer of this.informers.values()) await informer.stopped
  }
}
