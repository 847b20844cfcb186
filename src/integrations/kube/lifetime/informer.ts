// Follows the objects of one resource, as Kubernetes' own controllers do: a list, and then a watch from its version.
import { setTimeout as sleep } from 'node:timers/promises'
import { hasCode } from '../../../model/errors.js'
import type { Logger } from '../../../server/logger.js'
import { mapFewAtOnce } from '../../../model/concurrency/batches.js'
import { backOff } from '../backoff.js'
import { type Cluster, Unanswered, wholeOf } from '../cluster.js'
import type { Item, WatchEvent } from '../formats/format.js'
import { JSON_FORMAT } from '../formats/json.js'
import { JsonWatchCodec } from '../formats/json-watch.js'
import { isClusterReady, METADATA_ONLY, metadataListOf, pagesOf } from '../cluster-reads.js'
import { collectionPathOf, type Resource, storedNameOf, urlOf } from '../request/target.js'
import { ClusterError, causeOf } from '../status.js'
import type { Identity, Tracker } from './resource-tracker.js'

const WATCH_SECONDS = 300
/** A watch that is silent for longer than it was asked to last has lost its connection. */
const SILENCE_MS = (WATCH_SECONDS + 30) * 1000
const MIN_WATCH_MS = 1000
/** A list has stalled when one of its pages takes this long. */
const STALL_MS = 5000

/** This is no fault unless it repeats, as the version of a quiet resource can expire between two watches. */
class WatchEnded extends Unanswered {}

/** Whether a failure is likely to be temporary. An error from a cluster that was ready, such as a 403, is likely to repeat. */
function isOutage(error: unknown, wasReady: boolean): boolean {
  return !wasReady || error instanceof Unanswered || hasCode(error, 'unavailable', 'deadline_exceeded')
}

export interface InformerParts {
  readonly cluster: Cluster
  readonly logger: Pick<Logger, 'warn'>
  readonly signal: AbortSignal
}

/** After any failure it lists again, so that nothing which happened meanwhile is missed. */
export class Informer {
  readonly stopped: Promise<void>
  /** When each object was created, in milliseconds since 1970, by name. It is kept for namespaces alone. */
  readonly creationTimes: Map<string, number> | undefined
  /** The list that is under way, or the last one. It never rejects. */
  private listing: Promise<unknown> = Promise.resolve()
  /** The same, but it also resolves when that list stalls. */
  private listingOrStall: Promise<unknown> = Promise.resolve()
  /** True from a stall until a list succeeds. */
  private hasStalled = false
  /** Set while it waits to try again after an outage, so that no request is served without a new try. */
  private retryNow: (() => Promise<void>) | undefined

  constructor(
    private readonly tracker: Tracker,
    private readonly parts: InformerParts,
  ) {
    this.creationTimes = storedNameOf(tracker.resource) === 'namespaces' ? new Map() : undefined
    this.stopped = this.run()
  }

  /** Resolves once what happened before the proxy started, or while it had lost the cluster, has been dealt with. */
  async caughtUp(): Promise<void> {
    await this.retryNow?.()
    await this.listing
  }

  /** Like `caughtUp`, but it does not wait for a list that has stalled, nor for the retries of one. */
  async caughtUpOrStalled(): Promise<void> {
    if (this.hasStalled) return
    await this.retryNow?.()
    await this.listingOrStall
  }

  private async run(): Promise<void> {
    const { cluster, logger, signal } = this.parts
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
        const cause = error instanceof WatchEnded && failures === 0 ? '' : causeOf(error)
        const fields = { resource: storedNameOf(this.tracker.resource), cause }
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

  /** Gives the list's version. */
  private async list(onStall: () => void): Promise<number> {
    const { cluster, signal } = this.parts
    let version = 0
    const listIn = async (resource: Resource): Promise<Identity[]> => {
      const objects: Identity[] = []
      const timer = setTimeout(() => {
        this.hasStalled = true
        onStall()
      }, STALL_MS)
      this.creationTimes?.clear()
      try {
        for await (const page of pagesOf(cluster, metadataListOf(resource, signal))) {
          timer.refresh()
          objects.push(...page.entries.map((item) => this.note(item)))
          version = page.version
        }
      } finally {
        clearTimeout(timer)
      }
      return objects
    }
    await this.tracker.sync(() => this.tracker.served.read(listIn))
    this.hasStalled = false
    return version
  }

  /** Gives the version from which to go on, when the cluster ends the watch. */
  private async watch(from: number): Promise<number> {
    const { cluster, signal } = this.parts
    const startedAt = performance.now()
    const query = new URLSearchParams({ watch: 'true', allowWatchBookmarks: 'true', resourceVersion: String(from) })
    query.set('timeoutSeconds', String(WATCH_SECONDS))
    const { reply } = await cluster.stream({
      method: 'GET',
      url: urlOf(collectionPathOf(this.tracker.resource, ''), query),
      headers: METADATA_ONLY,
      signal,
    })
    if (reply.statusCode !== 200) throw new ClusterError(await wholeOf(reply))
    reply.setTimeout(SILENCE_MS, () => reply.destroy(new Error('the watch has stalled')))
    const codec = new JsonWatchCodec()
    let version = from
    try {
      for await (const chunk of reply) {
        const events = codec.decode(chunk)
        await this.receive(events)
        for (const { object } of events) version = Math.max(version, codec.versionOf(object))
      }
    } catch (error) {
      throw error === reply.errored ? new Unanswered(causeOf(error), true) : error
    }
    await sleep(Math.max(0, startedAt + MIN_WATCH_MS - performance.now()), undefined, { signal })
    return version
  }

  private async receive(events: readonly WatchEvent[]): Promise<void> {
    const [added, deleted]: Identity[][] = [[], []]
    for (const { type, object } of events) {
      if (type === 'ERROR') throw new WatchEnded('the cluster has ended the watch with an error', true)
      const item = JSON_FORMAT.itemOf(object)
      if (item && type === 'DELETED') {
        deleted.push(item)
        this.creationTimes?.delete(item.name)
      } else if (item) added.push(this.note(item))
    }
    await this.tracker.added(added)
    await mapFewAtOnce(deleted, (object) => this.tracker.deleted(object))
  }

  /** Gives only what identifies the object, as an item keeps its whole reply in memory. */
  private note(item: Item): Identity {
    const { namespace, name, key, uid } = item
    this.creationTimes?.set(name, Date.parse(String(item.metadata().creationTimestamp)))
    return { namespace, name, key, uid }
  }
}
