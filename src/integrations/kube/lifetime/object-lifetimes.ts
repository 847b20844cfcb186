// Ties relationships to the lifetime of the Kubernetes object that they belong to.
//
// Invariant: a later object of the same name cannot keep an earlier object's grants. Ids in relationships are made from
// names, and names are reused, so whoever had access to a deleted `team/web` would otherwise have access to the next
// one. For each resource whose objects own relationships (ownership.ts), these things prevent it:
//
// 1. Each object has a uid record in the database, which says which uid the relationships under its name belong to
//    (uid-records.ts).
// 2. Before it allows a request for an object, or lets an object through a filter, the `Authorizer` compares the
//    object's uid with the record. If the record holds another uid, the earlier object's relationships are removed
//    first, and the request is authorized again. This does not depend on having seen the deletion.
// 3. A removal deletes the record last, and only if none of the object's relationships are left. Each earlier delete
//    requires the record to still hold the old uid (relationship-remover.ts). So an interrupted removal is still
//    visible as a stale record, and a late one cannot delete a later object's relationships.
// 4. A create through the proxy first reconciles the record, and then writes its relationships only if no record
//    exists. The same write sets the record to `pending`, which no removal matches (write/markers.ts).
// 5. An informer watches the resource, and starts the removal even if no request asks for the object. After a start or
//    a lost connection, requests wait for its list.
//
// Relationships under a name that has no record are left alone, so that access can be granted in advance. A resource
// whose objects own no relationships has no records, and its access goes by name alone.

import type { Clove } from '../../../client/index.js'
import type { Item } from '../formats/format.js'
import { canonicalGroupResource, type Resource } from '../request/target.js'
import type { RuleSet } from '../rules/rule-set.js'
import { Informer, type InformerDeps } from './informer.js'
import { Ownership } from './ownership.js'
import { RelationshipRemover } from './relationship-remover.js'
import { ResourceTracker } from './resource-tracker.js'
import { ServedResource } from './served-resource.js'
import { UidRecords } from './uid-records.js'

/** Creation times are in whole seconds, and come from the clocks of several API servers. */
const CLOCK_SKEW_MS = 2000

/**
 * Runs a tracker and an informer for each resource whose objects own relationships. Together they remove an object's
 * relationships when it is gone, whoever deleted it.
 */
export class ObjectLifetimes {
  readonly ownership: Ownership
  readonly records: UidRecords
  readonly remover: RelationshipRemover
  private readonly trackers = new Map<string, ResourceTracker>()
  private readonly informers = new Map<string, Informer>()

  constructor(rules: RuleSet, deps: InformerDeps & { readonly db: Clove }) {
    const { db, cluster, signal } = deps
    this.ownership = new Ownership(rules)
    this.records = new UidRecords(db, cluster)
    this.remover = new RelationshipRemover(db, cluster, this.ownership)
    for (const resource of this.ownership.resources) {
      const served = new ServedResource(resource, cluster, signal)
      const tracker = new ResourceTracker(served, { cluster, records: this.records, remover: this.remover, signal })
      this.trackers.set(canonicalGroupResource(resource), tracker)
      this.informers.set(canonicalGroupResource(resource), new Informer(tracker, deps))
    }
  }

  /** Returns undefined for a resource whose objects own no relationships. */
  trackerFor(resource: Resource): ResourceTracker | undefined {
    return this.trackers.get(canonicalGroupResource(resource))
  }

  /**
   * Whether the object was in an earlier namespace of the same name. Access to the current namespace does not cover it.
   */
  predatesItsNamespace(item: Item): boolean {
    const since = this.informers.get('namespaces')?.creationTimes?.get(item.namespace)
    return since !== undefined && Date.parse(String(item.metadata().creationTimestamp)) < since - CLOCK_SKEW_MS
  }

  /**
   * Resolves once the deletions that the proxy has missed have been processed.
   *
   * If the list of a resource hangs, as it does behind a dead conversion webhook, only requests for that resource keep
   * waiting. The exception is `namespaces`, for which every request waits.
   */
  async waitUntilSynced(requested?: Resource): Promise<void> {
    const requestedName = requested && canonicalGroupResource(requested)
    for (const [name, informer] of this.informers)
      await (name === requestedName || name === 'namespaces'
        ? informer.waitUntilSynced()
        : informer.waitUntilSyncedOrStalled())
  }

  /** Resolves once the signal has aborted and every informer has stopped. */
  async stopped(): Promise<void> {
    for (const informer of this.informers.values()) await informer.stopped
  }
}
