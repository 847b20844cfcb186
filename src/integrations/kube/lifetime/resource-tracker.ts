// Keeps the uid records of one resource in agreement with the cluster. The informer reports to it, and requests call it
// when they meet an object that does not match its record. See object-lifetimes.ts for the invariant that it serves.

import { setTimeout as sleep } from 'node:timers/promises'
import { mapInBatches, toBatches } from '../../../model/concurrency/batches.js'
import { KeyedMutex } from '../../../model/concurrency/mutex.js'
import { type ClusterSender, fetchObject, isObjectNotFound } from '../cluster-reads.js'
import type { Item } from '../formats/format.js'
import { buildObjectPath, type ObjectRef, type Resource, toObjectRef } from '../request/target.js'
import { objectKey } from '../rules/inputs.js'
import { ClusterError } from '../status.js'
import type { RelationshipRemover } from './relationship-remover.js'
import type { ServedResource } from './served-resource.js'
import { PENDING, type UidRecords } from './uid-records.js'

const RECORD_BATCH_SIZE = 500
const PENDING_RETRY_MS = 1000

type ObjectName = Pick<Item, 'namespace' | 'name'>
export type ObjectIdentity = ObjectName & Pick<Item, 'key' | 'uid'>

export interface ResourceTrackerDeps {
  readonly cluster: ClusterSender
  readonly records: UidRecords
  readonly remover: RelationshipRemover
  readonly signal: AbortSignal
}

/**
 * Adds a uid record for each new object of one resource, and removes the relationships of each object that is gone.
 *
 * It removes relationships only if the cluster has shown that the recorded uid no longer exists, and it never touches a
 * `PENDING` record.
 */
export class ResourceTracker {
  /** A cache of the uid in each object's record, by object key. */
  private uids = new Map<string, string>()
  private readonly mutex = new KeyedMutex()
  private readonly retrying = new Set<string>()

  constructor(
    readonly served: ServedResource,
    private readonly deps: ResourceTrackerDeps,
  ) {}

  get resource(): Resource {
    return this.served.current
  }

  /** Whether the record is known to hold this uid. If not, the relationships under the name may be another object's. */
  isRecorded({ key, uid }: ObjectIdentity): boolean {
    return this.uids.get(key) === uid
  }

  /**
   * Removes the relationships that an earlier object of this name has left. Returns false if this object is itself the
   * earlier one.
   */
  async cleanUpEarlierObject(object: ObjectIdentity): Promise<boolean> {
    const { recorded } = await this.readRecord(object)
    if (recorded === undefined || recorded === PENDING || recorded === object.uid) return true
    return [object.uid, PENDING].includes((await this.reconcile(object)) ?? '')
  }

  /**
   * Makes the object's record agree with the cluster, and returns what the record then holds.
   *
   * `expected` is the uid that the cluster has just reported, or '' if it reported no object. If the record agrees with
   * it, the cluster is not asked again.
   */
  reconcile(object: ObjectName, expected?: string): Promise<string | undefined> {
    const { records, remover } = this.deps
    return this.mutex.runExclusive(objectKey(object.namespace, object.name), async () => {
      // The record is read before the cluster. If the cluster then lacks the recorded uid, that object is certainly
      // gone.
      const { id, recorded } = await this.readRecord(object)
      if (!id || recorded === PENDING || (recorded ?? '') === expected) return recorded
      const item = await this.fetch(object)
      if (recorded === item?.uid) return recorded
      if (recorded) await remover.remove(toObjectRef(this.resource, object), id, recorded)
      if (item) await records.add([{ id, uid: item.uid }])
      return (await this.readRecord(object)).recorded
    })
  }

  /** Reconciles all the records with a full list of the resource. `list` is called after the records have been read. */
  async sync(list: () => Promise<readonly ObjectIdentity[]>): Promise<void> {
    const recorded = await this.deps.records.readAll(this.resource)
    const live = new Map((await list()).map((object) => [object.key, object]))
    this.deps.remover.generation++
    this.uids = new Map([...recorded].filter(([key, uid]) => live.get(key)?.uid === uid))
    const unmatched = [...recorded].filter(([key]) => !this.uids.has(key))
    // The records were read before the list, so a recorded object that the list lacks is certainly gone.
    await mapInBatches(unmatched, ([key, uid]) =>
      uid === PENDING
        ? this.reconcileOrRetry(parseObjectKey(key))
        : this.onDeleted({ ...parseObjectKey(key), key, uid }),
    )
    await this.addRecords(
      [...live.values()].filter((object) => !this.isRecorded(object) && recorded.get(object.key) !== PENDING),
    )
  }

  /** Handles objects that a watch has reported as added or modified. */
  async onAdded(objects: readonly ObjectIdentity[]): Promise<void> {
    const { remover } = this.deps
    const unknown = objects.filter((object) => !this.isRecorded(object) && !remover.tokenBeforeRemoval(object.uid))
    const unrecorded = await mapInBatches(unknown, async (object) => {
      if ((await this.readRecord(object)).recorded === undefined) return [object]
      await this.reconcileOrRetry(object, object.uid)
      return []
    })
    await this.addRecords(unrecorded.flat())
  }

  /**
   * Handles an object that a watch or a list has shown to be gone. The cluster is not asked again, because the whole
   * resource may be gone too.
   */
  async onDeleted(object: ObjectIdentity): Promise<void> {
    await this.mutex.runExclusive(object.key, async () => {
      const { ref, id, recorded } = await this.readRecord(object)
      if (recorded === PENDING) this.retryLater(object)
      if (!id || recorded !== object.uid) return
      await this.deps.remover.remove(ref, id, recorded)
      this.uids.delete(object.key)
    })
  }

  private async addRecords(objects: readonly ObjectIdentity[]): Promise<void> {
    const { records } = this.deps
    const distinct = new Map(objects.map((object) => [object.key, object]))
    for (const batch of toBatches([...distinct.values()], RECORD_BATCH_SIZE)) {
      const ids = await Promise.all(batch.map((object) => records.recordIdFor(toObjectRef(this.resource, object))))
      const added = batch.flatMap(({ uid }, index) => (ids[index] ? { id: ids[index], uid } : []))
      if (added.length === 0 || (await records.add(added))) for (const { key, uid } of batch) this.uids.set(key, uid)
      else await mapInBatches(batch, (object) => this.reconcileOrRetry(object, object.uid))
    }
  }

  private async reconcileOrRetry(object: ObjectName, expected?: string): Promise<void> {
    if ((await this.reconcile(object, expected)) === PENDING) this.retryLater(object)
  }

  /**
   * Looks at a `PENDING` record again later. The create that is under way normally updates the record itself, but it
   * may fail, or the object may be deleted before it ends.
   */
  private retryLater({ namespace, name }: ObjectName): void {
    const { signal } = this.deps
    const key = objectKey(namespace, name)
    if (this.retrying.has(key)) return
    this.retrying.add(key)
    sleep(PENDING_RETRY_MS, undefined, { ref: false })
      .then(() => {
        this.retrying.delete(key)
        return signal.aborted ? undefined : this.reconcileOrRetry({ namespace, name })
      })
      .catch(() => this.retryLater({ namespace, name }))
  }

  /** Returns undefined only if the cluster says that this very object is missing. Any other 404 is thrown. */
  private fetch(object: ObjectName): Promise<Item | undefined> {
    const { cluster, signal } = this.deps
    return this.served.read(async (resource) => {
      const { item, reply } = await fetchObject(cluster, buildObjectPath(toObjectRef(resource, object)), signal)
      if (!item && !isObjectNotFound(reply, object.name)) throw new ClusterError(reply)
      return item
    })
  }

  private async readRecord(object: ObjectName): Promise<{ ref: ObjectRef; id?: string; recorded?: string }> {
    const [ref, key] = [toObjectRef(this.resource, object), objectKey(object.namespace, object.name)]
    const id = await this.deps.records.recordIdFor(ref)
    const recorded = id && (await this.deps.records.read(id))
    if (this.uids.has(key) && this.uids.get(key) !== recorded) this.deps.remover.generation++
    if (recorded && recorded !== PENDING) this.uids.set(key, recorded)
    else this.uids.delete(key)
    return { ref, id, recorded }
  }
}

/** The inverse of `objectKey`. */
function parseObjectKey(key: string): ObjectName {
  const [name, namespace = ''] = key.split('/').reverse()
  return { namespace, name }
}
