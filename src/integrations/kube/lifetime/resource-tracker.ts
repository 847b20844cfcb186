// Keeps the records of one resource's objects true, and removes the relationships of those that are gone.
import { setTimeout as sleep } from 'node:timers/promises'
import { mapFewAtOnce, slicesOf } from '../../../model/concurrency/batches.js'
import type { Item } from '../formats/format.js'
import { KeyedMutex } from '../keyed-mutex.js'
import { fetchObject, type Sender, saysMissing } from '../cluster-reads.js'
import { type ObjectRef, objectPathOf, type Resource, refOf } from '../request/target.js'
import { keyOf } from '../rules/inputs.js'
import { ClusterError } from '../status.js'
import { PENDING, type Records } from './uid-records.js'
import type { Remover } from './relationship-remover.js'
import type { ServedResource } from './served-resource.js'

const RECORDS_AT_ONCE = 500
const PENDING_RETRY_MS = 1000

type Named = Pick<Item, 'namespace' | 'name'>
export type Identity = Named & Pick<Item, 'key' | 'uid'>

export interface TrackerParts {
  readonly cluster: Sender
  readonly records: Records
  readonly remover: Remover
  readonly signal: AbortSignal
}

export class Tracker {
  /** The uids that the records are known to hold, by namespace and name. It only saves reading them again. */
  private uids = new Map<string, string>()
  private readonly mutex = new KeyedMutex()
  private readonly retrying = new Set<string>()

  constructor(
    readonly served: ServedResource,
    private readonly parts: TrackerParts,
  ) {}

  get resource(): Resource {
    return this.served.current
  }

  /** Whether the record is known to hold this uid. If not, the relationships under the name may be another object's. */
  isRecorded({ key, uid }: Identity): boolean {
    return this.uids.get(key) === uid
  }

  /** Removes what an earlier object of the name has left. False if this object is itself an earlier one. */
  async clearEarlier(object: Identity): Promise<boolean> {
    const { recorded } = await this.readRecord(object)
    if (recorded === undefined || recorded === PENDING || recorded === object.uid) return true
    return [object.uid, PENDING].includes((await this.reconcile(object)) ?? '')
  }

  /**
   * Makes the object's record agree with the cluster, and gives what it then holds. `expected` is a uid, or '' for no
   * object, that the cluster has just shown: if the record agrees with that, the cluster is not asked again.
   */
  reconcile(object: Named, expected?: string): Promise<string | undefined> {
    const { records, remover } = this.parts
    return this.mutex.runExclusive(keyOf(object.namespace, object.name), async () => {
      // The record is read first. If the cluster lacks its uid after that, the object is gone for certain.
      const { id, recorded } = await this.readRecord(object)
      if (!id || recorded === PENDING || (recorded ?? '') === expected) return recorded
      const item = await this.fetch(object)
      if (recorded === item?.uid) return recorded
      if (recorded) await remover.remove(refOf(this.resource, object), id, recorded)
      if (item) await records.add([{ id, uid: item.uid }])
      return (await this.readRecord(object)).recorded
    })
  }

  /** Takes in a whole list of the resource, which `list` gives once the records have been read. */
  async sync(list: () => Promise<readonly Identity[]>): Promise<void> {
    const recorded = await this.parts.records.readAll(this.resource)
    const live = new Map((await list()).map((object) => [object.key, object]))
    this.parts.remover.generation++
    this.uids = new Map([...recorded].filter(([key, uid]) => live.get(key)?.uid === uid))
    const unmatched = [...recorded].filter(([key]) => !this.uids.has(key))
    // The records were read first, so an object that the list lacks is gone for certain.
    await mapFewAtOnce(unmatched, ([key, uid]) =>
      uid === PENDING ? this.reconcileOrRetry(namedBy(key)) : this.deleted({ ...namedBy(key), key, uid }),
    )
    await this.adopt(
      [...live.values()].filter((object) => !this.isRecorded(object) && recorded.get(object.key) !== PENDING),
    )
  }

  /** Takes in objects that a watch has shown to exist. */
  async added(objects: readonly Identity[]): Promise<void> {
    const { remover } = this.parts
    const unknown = objects.filter((object) => !this.isRecorded(object) && !remover.lastTokenOf(object.uid))
    const unrecorded = await mapFewAtOnce(unknown, async (object) => {
      if ((await this.readRecord(object)).recorded === undefined) return [object]
      await this.reconcileOrRetry(object, object.uid)
      return []
    })
    await this.adopt(unrecorded.flat())
  }

  /** Takes in an object that a watch or a list has shown to be gone. The cluster is not asked, as its whole resource may be gone. */
  async deleted(object: Identity): Promise<void> {
    await this.mutex.runExclusive(object.key, async () => {
      const { ref, id, recorded } = await this.readRecord(object)
      if (recorded === PENDING) this.retryLater(object)
      if (!id || recorded !== object.uid) return
      await this.parts.remover.remove(ref, id, recorded)
      this.uids.delete(object.key)
    })
  }

  private async adopt(objects: readonly Identity[]): Promise<void> {
    const { records } = this.parts
    const distinct = new Map(objects.map((object) => [object.key, object]))
    for (const slice of slicesOf([...distinct.values()], RECORDS_AT_ONCE)) {
      const ids = await Promise.all(slice.map((object) => records.idOf(refOf(this.resource, object))))
      const added = slice.flatMap(({ uid }, index) => (ids[index] ? { id: ids[index], uid } : []))
      if (added.length === 0 || (await records.add(added))) for (const { key, uid } of slice) this.uids.set(key, uid)
      else await mapFewAtOnce(slice, (object) => this.reconcileOrRetry(object, object.uid))
    }
  }

  private async reconcileOrRetry(object: Named, expected?: string): Promise<void> {
    if ((await this.reconcile(object, expected)) === PENDING) this.retryLater(object)
  }

  /** A create that is under way settles the record itself, but it may fail, or the object may go before it ends. */
  private retryLater({ namespace, name }: Named): void {
    const { signal } = this.parts
    const key = keyOf(namespace, name)
    if (this.retrying.has(key)) return
    this.retrying.add(key)
    sleep(PENDING_RETRY_MS, undefined, { ref: false })
      .then(() => {
        this.retrying.delete(key)
        return signal.aborted ? undefined : this.reconcileOrRetry({ namespace, name })
      })
      .catch(() => this.retryLater({ namespace, name }))
  }

  /** Undefined only if the cluster says that this very object is missing. */
  private fetch(object: Named): Promise<Item | undefined> {
    const { cluster, signal } = this.parts
    return this.served.read(async (resource) => {
      const { item, reply } = await fetchObject(cluster, objectPathOf(refOf(resource, object)), signal)
      if (!item && !saysMissing(reply, object.name)) throw new ClusterError(reply)
      return item
    })
  }

  private async readRecord(object: Named): Promise<{ ref: ObjectRef; id?: string; recorded?: string }> {
    const [ref, key] = [refOf(this.resource, object), keyOf(object.namespace, object.name)]
    const id = await this.parts.records.idOf(ref)
    const recorded = id && (await this.parts.records.read(id))
    if (this.uids.has(key) && this.uids.get(key) !== recorded) this.parts.remover.generation++
    if (recorded && recorded !== PENDING) this.uids.set(key, recorded)
    else this.uids.delete(key)
    return { ref, id, recorded }
  }
}

/** The reverse of `keyOf`. */
function namedBy(key: string): Named {
  const [name, namespace = ''] = key.split('/').reverse()
  return { namespace, name }
}
