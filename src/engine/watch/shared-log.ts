import { relationshipSize } from '../../model/protobuf-size.js'
import type { Point, Revision } from '../../model/revision.js'
import { type LoggedChange, revisionCollected, type Store } from '../../store/store.js'

const MAX_CACHED_BYTES = 8 * 1024 * 1024
const BYTES_PER_CHANGE = 1024
/** How many unfinished reads a watcher can find and join. A watcher always keeps the one that it is using. */
const MAX_JOINABLE_READS = 16

/**
 * A change, and the range of its revision that it covers. Offset 0 is the revision's opening (its schema and metadata),
 * and each relationship takes one more. Two reads of a revision have the same order, but may cut it in other places.
 */
interface Part {
  readonly change: LoggedChange
  readonly start: number
  /** Infinite for the revision's last part. */
  readonly end: number
}

function partOf(change: LoggedChange, start: number): Part {
  const end = Math.max(start, 1) + change.removed.length + change.added.length
  return { change, start, end: change.completes ? Number.POSITIVE_INFINITY : end }
}

const covers = ({ change, start, end }: Part, revision: Revision, offset: number): boolean =>
  change.revision === revision && start <= offset && offset < end

/** What is left of a part from an offset on. */
function restOf({ change, start }: Part, offset: number): LoggedChange {
  if (offset === start) return change
  const { schema, metadata, removed, added, ...rest } = change
  const skipped = offset - Math.max(start, 1)
  return { ...rest, removed: removed.slice(skipped), added: added.slice(Math.max(0, skipped - removed.length)) }
}

function sizeOf({ schema, metadata, removed, added }: LoggedChange): number {
  const opening = BYTES_PER_CHANGE + (schema?.length ?? 0) + JSON.stringify(metadata ?? '').length
  return [...removed, ...added].reduce((sum, each) => sum + relationshipSize(each), opening)
}

/** One pass over a range of the store's log. All who wait for its next part get the same one. */
class LogRead {
  /** Where the next part starts. */
  revision: Revision
  offset = 0
  finished = false
  private readonly changes: AsyncIterator<LoggedChange>
  private pending: Promise<Part> | undefined

  constructor(
    store: Store,
    after: Point,
    private readonly through: Point,
  ) {
    this.revision = after.revision + 1
    this.changes = store.log(after, through)[Symbol.asyncIterator]()
  }

  next(): Promise<Part> {
    this.pending ??= this.fetch()
    return this.pending
  }

  private async fetch(): Promise<Part> {
    try {
      const { done, value: change } = await this.changes.next()
      if (done) throw revisionCollected(this.revision)
      const part = partOf(change, this.offset)
      this.revision += Number(change.completes)
      this.offset = change.completes ? 0 : part.end
      this.finished = this.revision > this.through.revision
      return part
    } catch (error) {
      this.finished = true
      throw error
    } finally {
      this.pending = undefined
    }
  }
}

/**
 * The store's log as watchers read it, for one history. Watchers that are near each other share one read from the store,
 * and the parts that were read last stay in memory. Nobody waits for a slow watcher: once the part that it needs has left
 * the cache, it reads that revision again.
 */
export class SharedLog {
  private readonly partsOf = new Map<Revision, Part[]>()
  /** The size of each cached part, oldest first. */
  private readonly sizes = new Map<Part, number>()
  private bytes = 0
  private joinable: LogRead[] = []
  private lastSeen: Revision = 0

  constructor(private readonly store: Store) {}

  /**
   * Takes the small revisions that the graph applies, so that they need no read at all. It must see every change, wanted
   * or not, to tell a whole revision from the last part of one.
   */
  see(change: LoggedChange, wanted: boolean): void {
    const isWhole = change.completes && change.revision !== this.lastSeen
    this.lastSeen = change.revision
    if (wanted && isWhole) this.cache(partOf(change, 0))
    if (wanted) return
    this.evictDownTo(0)
    this.joinable.length = 0
  }

  async *between(after: Point, through: Point): AsyncIterable<LoggedChange> {
    let read: LogRead | undefined
    let offset = 0
    for (let reached = after; reached.revision < through.revision; ) {
      const revision = reached.revision + 1
      let part = this.partsOf.get(revision)?.find((each) => covers(each, revision, offset))
      if (!part) {
        read = this.nearestRead(revision, offset, read) ?? this.startRead(reached, through)
        part = await read.next()
        if (!covers(part, revision, offset)) continue
        this.cache(part)
      }
      yield restOf(part, offset)
      offset = part.change.completes ? 0 : part.end
      if (part.change.completes) reached = part.change
    }
  }

  /** The read that will come to this place soonest, if one is in the same revision and has not passed it. */
  private nearestRead(revision: Revision, offset: number, own: LogRead | undefined): LogRead | undefined {
    let nearest: LogRead | undefined
    for (const read of [...this.joinable, own]) {
      if (!read || read.finished || read.revision !== revision || read.offset > offset) continue
      if (!nearest || read.offset > nearest.offset) nearest = read
    }
    return nearest
  }

  private startRead(after: Point, through: Point): LogRead {
    const read = new LogRead(this.store, after, through)
    this.joinable = [...this.joinable.filter(({ finished }) => !finished), read].slice(-MAX_JOINABLE_READS)
    return read
  }

  private cache(part: Part): void {
    if (this.sizes.has(part)) return
    const size = sizeOf(part.change)
    this.evictDownTo(MAX_CACHED_BYTES - size)
    const { revision } = part.change
    this.partsOf.set(revision, [...(this.partsOf.get(revision) ?? []), part])
    this.sizes.set(part, size)
    this.bytes += size
  }

  private evictDownTo(bytes: number): void {
    for (const [part, size] of this.sizes) {
      if (this.bytes <= bytes) return
      const { revision } = part.change
      const others = this.partsOf.get(revision)?.filter((each) => each !== part)
      if (others?.length) this.partsOf.set(revision, others)
      else this.partsOf.delete(revision)
      this.sizes.delete(part)
      this.bytes -= size
    }
  }
}
