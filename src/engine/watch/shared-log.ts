// Lets watchers share their reads of the change log. Without it, a hundred watchers would each read and parse the same
// large revision from the store.

import { relationshipSize } from '../../model/protobuf-size.js'
import type { Revision, RevisionId } from '../../model/revision.js'
import { type LoggedChange, revisionCollectedError, type Store } from '../../store/store.js'

const MAX_CACHED_BYTES = 8 * 1024 * 1024
const BYTES_PER_CHANGE = 1024
/** How many unfinished reads are kept for other watchers to join. A watcher always keeps the read that it is using. */
const MAX_JOINABLE_READS = 16

/**
 * A change, with the range of offsets that it covers in its revision. Offset 0 is the revision's schema and metadata,
 * and each relationship takes one more. Two reads of a revision have the same order, but may split it at different
 * offsets.
 */
interface Part {
  readonly change: LoggedChange
  readonly start: number
  /** Infinity for the last part of a revision. */
  readonly end: number
}

function partOf(change: LoggedChange, start: number): Part {
  const end = Math.max(start, 1) + change.removed.length + change.added.length
  return { change, start, end: change.endsRevision ? Number.POSITIVE_INFINITY : end }
}

const covers = ({ change, start, end }: Part, revision: Revision, offset: number): boolean =>
  change.revision === revision && start <= offset && offset < end

/** Returns what is left of a part from an offset on. */
function restOf({ change, start }: Part, offset: number): LoggedChange {
  if (offset === start) return change
  const { schema, metadata, removed, added, ...rest } = change
  const skipped = offset - Math.max(start, 1)
  return { ...rest, removed: removed.slice(skipped), added: added.slice(Math.max(0, skipped - removed.length)) }
}

function sizeOf({ schema, metadata, removed, added }: LoggedChange): number {
  const headerBytes = BYTES_PER_CHANGE + (schema?.length ?? 0) + JSON.stringify(metadata ?? '').length
  return [...removed, ...added].reduce((sum, each) => sum + relationshipSize(each), headerBytes)
}

/** One pass over a range of the store's log. Concurrent calls of `next` get the same part. */
class LogRead {
  /** With `offset`, where the next part starts. */
  revision: Revision
  offset = 0
  finished = false
  private readonly changes: AsyncIterator<LoggedChange>
  private pending: Promise<Part> | undefined

  constructor(
    store: Store,
    after: RevisionId,
    private readonly through: RevisionId,
  ) {
    this.revision = after.revision + 1
    this.changes = store.readLog(after, through)[Symbol.asyncIterator]()
  }

  next(): Promise<Part> {
    this.pending ??= this.fetch()
    return this.pending
  }

  private async fetch(): Promise<Part> {
    try {
      const { done, value: change } = await this.changes.next()
      if (done) throw revisionCollectedError(this.revision)
      const part = partOf(change, this.offset)
      this.revision += Number(change.endsRevision)
      this.offset = change.endsRevision ? 0 : part.end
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
 * The change log of one history, as watchers read it. Watchers at nearby positions share one read from the store, and
 * the most recent parts are cached.
 *
 * Nobody waits for a slow watcher. If the part that it needs has left the cache, it reads that revision again.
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
   * Caches the small revisions that memory applies, so that up-to-date watchers need no read at all. Call it for every
   * change, even with no watchers: it must tell a whole revision from the last part of a large one.
   */
  onApplied(change: LoggedChange, hasWatchers: boolean): void {
    const isWhole = change.endsRevision && change.revision !== this.lastSeen
    this.lastSeen = change.revision
    if (hasWatchers && isWhole) this.cache(partOf(change, 0))
    if (hasWatchers) return
    this.evictDownTo(0)
    this.joinable.length = 0
  }

  async *between(after: RevisionId, through: RevisionId): AsyncIterable<LoggedChange> {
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
      offset = part.change.endsRevision ? 0 : part.end
      if (part.change.endsRevision) reached = part.change
    }
  }

  /** Returns the read that will reach this offset soonest, among those in the same revision that have not passed it. */
  private nearestRead(revision: Revision, offset: number, own: LogRead | undefined): LogRead | undefined {
    let nearest: LogRead | undefined
    for (const read of [...this.joinable, own]) {
      if (!read || read.finished || read.revision !== revision || read.offset > offset) continue
      if (!nearest || read.offset > nearest.offset) nearest = read
    }
    return nearest
  }

  private startRead(after: RevisionId, through: RevisionId): LogRead {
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
