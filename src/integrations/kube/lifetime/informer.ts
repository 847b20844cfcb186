// Follows the objects of one resource as a Kubernetes controller does, with a list and then a watch from the list's
// version. This is how the proxy learns of creations and deletions that bypass it.

import { setTimeout as sleep } from 'node:timers/promises'
import { mapInBatches } from '../../../model/concurrency/batches.js'
import { hasCode } from '../../../model/errors.js'
import type { Logger } from '../../../server/logger.js'
import { backOff } from '../backoff.js'
import { type Cluster, NoReplyError, readReply } from '../cluster.js'
import { fetchPages, isClusterReady, METADATA_HEADERS, metadataListRequest } from '../cluster-reads.js'
import type { Item, WatchEvent } from '../formats/format.js'
import { JSON_FORMAT } from '../formats/json.js'
import { JsonWatchCodec } from '../formats/json-watch.js'
import { buildCollectionPath, buildUrl, canonicalGroupResource, type Resource } from '../request/target.js'
import { ClusterError, describeError } from '../status.js'
import type { ObjectIdentity, ResourceTracker } from './resource-tracker.js'

const WATCH_SECONDS = 300
/** A watch that is silent for longer than it was asked to last has lost its connection. */
const WATCH_IDLE_TIMEOUT_MS = (WATCH_SECONDS + 30) * 1000
const MIN_WATCH_MS = 1000
/** A list has stalled when one of its pages takes this long. */
const STALL_MS = 5000

/**
 * The cluster ended the watch with an error event. That is logged only if it repeats, because the version of a quiet
 * resource can expire between two watches.
 */
class WatchEndedError extends NoReplyError {}

/**
 * Whether a failure is likely to be temporary. An error from a cluster that was ready, such as a 403, is likely to
 * repeat.
 */
function isOutage(error: unknown, wasReady: boolean): boolean {
  return !wasReady || error instanceof NoReplyError || hasCode(error, 'unavailable', 'deadline_exceeded')
}

export interface InformerDeps {
  readonly cluster: Cluster
  readonly logger: Pick<Logger, 'warn'>
  readonly signal: AbortSignal
}

/**
 * Reports a resource's objects to its `ResourceTracker` until the signal aborts. After any failure it lists again, so
 * that nothing which happened meanwhile is missed.
 */
export class Informer {
  readonly stopped: Promise<void>
  /** When each object was created, in milliseconds since 1970, by name. It is kept only for namespaces. */
  readonly creationTimes: Map<string, number> | undefined
  /** The list that is under way, or the last one. It never rejects. */
  private listing: Promise<unknown> = Promise.resolve()
  /** Like `listing`, but it also resolves when that list stalls. */
  private listingOrStall: Promise<unknown> = Promise.resolve()
  /** True from a stall until a list succeeds. */
  private hasStalled = false
  /**
   * Set during the backoff after an outage. A request calls it, so that no request is served without a new attempt to
   * list.
   */
  private retryNow: (() => Promise<void>) | undefined

  constructor(
    private readonly tracker: ResourceTracker,
    private readonly deps: InformerDeps,
  ) {
    this.creationTimes = canonicalGroupResource(tracker.resource) === 'namespaces' ? new Map() : undefined
    this.stopped = this.run()
  }

  /**
   * Resolves once the latest list has been processed, or has failed. That list covers what happened before the proxy
   * started, or while it had lost the cluster.
   */
  async waitUntilSynced(): Promise<void> {
    await this.retryNow?.()
    await this.listing
  }

  /** Like `waitUntilSynced`, but it does not wait for a list that has stalled, nor for the retries of one. */
  async waitUntilSyncedOrStalled(): Promise<void> {
    if (this.hasStalled) return
    await this.retryNow?.()
    await this.listingOrStall
  }

  private async run(): Promise<void> {
    const { cluster, logger, signal } = this.deps
    let [failures, lastCause] = [0, '']
    let onListing = (): void => {}
    while (!signal.aborted) {
      let wasReady = false
      try {
        let onStall = (): void => {}
        const stalled = new Promise<void>((resolve) => (onStall = resolve))
        const listing = isClusterReady(cluster, signal).then((isReady) => {
          wasReady = isReady
          return this.list(onStall)
        })
        this.listing = listing.catch(() => {})
        this.listingOrStall = Promise.race([this.listing, stalled])
        onListing()
        for (let version = await listing; ; [failures, lastCause] = [0, '']) version = await this.watch(version)
      } catch (error) {
        if (signal.aborted) break
        const cause = error instanceof WatchEndedError && failures === 0 ? '' : describeError(error)
        const fields = { resource: canonicalGroupResource(this.tracker.resource), cause }
        if (cause !== lastCause)
          logger.warn(fields, 'cannot follow deletions, so their relationships stay for now; trying again')
        lastCause = cause
        const started = new Promise<void>((resolve) => (onListing = resolve))
        await new Promise<void>((wake) => {
          backOff(failures++, signal).then(wake, wake)
          if (isOutage(error, wasReady)) this.retryNow = () => Promise.resolve(wake()).then(() => started)
        })
        this.retryNow = undefined
      }
    }
    onListing()
  }

  /** Lists the resource, syncs the tracker with the result, and returns the list's version. */
  private async list(onStall: () => void): Promise<number> {
    const { cluster, signal } = this.deps
    let version = 0
    const listObjects = async (resource: Resource): Promise<ObjectIdentity[]> => {
      const objects: ObjectIdentity[] = []
      const timer = setTimeout(() => {
        this.hasStalled = true
        onStall()
      }, STALL_MS)
      this.creationTimes?.clear()
      try {
        for await (const page of fetchPages(cluster, metadataListRequest(resource, signal))) {
          timer.refresh()
          objects.push(...page.entries.map((item) => this.noteItem(item)))
          version = page.version
        }
      } finally {
        clearTimeout(timer)
      }
      return objects
    }
    await this.tracker.sync(() => this.tracker.served.read(listObjects))
    this.hasStalled = false
    return version
  }

  /** Watches until the cluster ends the watch, and returns the version from which to continue. */
  private async watch(from: number): Promise<number> {
    const { cluster, signal } = this.deps
    const startedAt = performance.now()
    const query = new URLSearchParams({ watch: 'true', allowWatchBookmarks: 'true', resourceVersion: String(from) })
    query.set('timeoutSeconds', String(WATCH_SECONDS))
    const { reply } = await cluster.stream({
      method: 'GET',
      url: buildUrl(buildCollectionPath(this.tracker.resource, ''), query),
      headers: METADATA_HEADERS,
      signal,
    })
    if (reply.statusCode !== 200) throw new ClusterError(await readReply(reply))
    reply.setTimeout(WATCH_IDLE_TIMEOUT_MS, () => reply.destroy(new Error('the watch has stalled')))
    const codec = new JsonWatchCodec()
    let version = from
    try {
      for await (const chunk of reply) {
        const events = codec.decode(chunk)
        await this.receive(events)
        for (const { object } of events) version = Math.max(version, codec.readVersion(object))
      }
    } catch (error) {
      throw error === reply.errored ? new NoReplyError(describeError(error), true) : error
    }
    await sleep(Math.max(0, startedAt + MIN_WATCH_MS - performance.now()), undefined, { signal })
    return version
  }

  private async receive(events: readonly WatchEvent[]): Promise<void> {
    const [added, deleted]: ObjectIdentity[][] = [[], []]
    for (const { type, object } of events) {
      if (type === 'ERROR') throw new WatchEndedError('the cluster has ended the watch with an error', true)
      const item = JSON_FORMAT.parseItem(object)
      if (item && type === 'DELETED') {
        deleted.push(item)
        this.creationTimes?.delete(item.name)
      } else if (item) added.push(this.noteItem(item))
    }
    await this.tracker.onAdded(added)
    await mapInBatches(deleted, (object) => this.tracker.onDeleted(object))
  }

  /**
   * Notes a namespace's creation time, and returns a copy of the item's identity. The item itself would keep its whole
   * reply in memory.
   */
  private noteItem(item: Item): ObjectIdentity {
    const { namespace, name, key, uid } = item
    this.creationTimes?.set(name, Date.parse(String(item.metadata().creationTimestamp)))
    return { namespace, name, key, uid }
  }
}
