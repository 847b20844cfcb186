// Turns the cluster's watch events into those that one user may see. A filtered watch guarantees the following.
//
// 1. It sends no content that the user may not see. Each batch of events is authorized just before it is sent, so no
//    change to an object follows its revocation, even if the proxy has not been notified of that revocation yet. A
//    recently deleted object is authorized by the relationships that it had last.
// 2. The client's set of objects follows the user's access. A grant or a revocation is not an event in the cluster, so
//    `refresh` makes one up: `ADDED` for a grant, and `DELETED` for a revocation. That `DELETED` carries the last state
//    that the user was allowed to see, which the watch keeps in memory, or else only the object's identity. If the
//    cluster's next event for a revoked object comes before the refresh, `forward` sends the `DELETED` in its place.
// 3. A made-up event does not leave the client at an old version. A client resumes from the version in the last event
//    that it got. So a made-up `DELETED` carries the version that the watch has reached. A made-up `ADDED` carries the
//    object unchanged, and if the client accepts bookmarks, a bookmark or a later event follows it.
// 4. A watch that resumes from a version which this proxy remembers sending to the user is told what was granted and
//    revoked meanwhile. Otherwise the client's cache would stay wrong. `resume` lists the scope, compares what is
//    allowed now with what the client may have had (visibility-history.ts), and sends the difference. If in doubt, it
//    repeats an event rather than omit it.
// 5. For any other version, the proxy does not know what the client has. The watch ends with 410 if access may have
//    changed since, so that the client lists again (resume-guard.ts has the exact rule). Otherwise the client is
//    assumed to have what the user may see now.
// 6. Replayed events of an earlier object are not shown to a user whose access is to the current object of that name.
//    The `Authorizer` ensures that for a resource that has uid records, and `isSuperseded` does for the others.

import type { Authorizer } from '../authorization/authorizer.js'
import type { Format, Item, ListEntry, ObjectList, WatchCodec, WatchEvent } from '../formats/format.js'
import { unauthorizedError, unfilterableError } from '../status.js'
import type { VisibilityHistory } from './visibility-history.js'

const MAX_RETAINED_BYTES = 256 * 1024 * 1024
/** The approximate memory cost of remembering an object's identity. */
const BYTES_PER_OBJECT = 300
/** For more grants than this, one list is cheaper than a request for each. */
const MAX_SINGLE_FETCHES = 10
/** Any later event makes a pending bookmark unnecessary, so the bookmark waits this long for one. */
const BOOKMARK_DELAY_MS = 3000
export const OBJECT_EVENT_TYPES = ['ADDED', 'MODIFIED', 'DELETED']

export interface WatchFilterDeps {
  readonly authorizer: Authorizer
  readonly format: Format
  readonly codec: WatchCodec
  readonly history: VisibilityHistory
  /** Lists the objects in the watch's scope, or only one of them. */
  readonly listScope: (only?: Item) => AsyncIterable<ObjectList>
  readonly send: (event: WatchEvent) => Promise<void>
  readonly allowsBookmarks: boolean
}

interface WatchedObject {
  /** Absent for an object that the client may have, but that was gone when the watch resumed. */
  readonly item?: Item
  /** Whether the client has the object. */
  readonly isShown: boolean
  /** The last state of the object that the user was allowed to see. */
  readonly object?: Buffer
}

/**
 * The state of one filtered watch: every object in its scope, and whether the client has it. For a hidden object it
 * keeps only metadata. Calls to its methods must not overlap.
 */
export class WatchFilter {
  private readonly watched = new Map<string, WatchedObject & { readonly size: number }>()
  private retainedBytes = 0
  /** The version that the watch has reached. */
  private position = 0
  /** The version in the last event that was sent. */
  private lastSentVersion = 0
  /**
   * Whether the cluster may still be sending the objects that existed at the start, which are not ordered by version.
   */
  private isInitial = true
  /** For a resumed watch, the version at which it listed its scope. Events up to that version are replayed history. */
  private listedVersion = 0
  /** The uid of each object in that list. It is filled only if the filters cannot detect the reuse of a name. */
  private readonly listedUids = new Map<string, string>()
  /**
   * A bookmark that has not been sent yet. It moves the client on from the old version of an object that was just
   * granted.
   */
  private pendingBookmark: { readonly object: Buffer; readonly dueAt: number } | undefined
  /** What the client may have had when it resumed. */
  private clientObjectsAtResume = new Map<string, boolean>()

  /** With `endsWithBookmark`, the client has asked to be told when the initial objects end. */
  constructor(
    private readonly deps: WatchFilterDeps,
    private readonly endsWithBookmark: boolean,
  ) {}

  /**
   * Starts a watch whose client already has a list, and sends what the user has gained or lost since `version`. A
   * `version` of 0 means now.
   */
  async resume(version: number): Promise<void> {
    const { authorizer, codec, history } = this.deps
    const isInHistory = history.hasSentVersion(version)
    if (isInHistory) this.clientObjectsAtResume = history.clientObjectsAt(version)
    const listed: { entry: ListEntry; list: ObjectList; isAllowed: boolean }[] = []
    for await (const list of this.deps.listScope()) {
      this.listedVersion = list.version
      const allowed = await authorizer.allowsEach(list.entries)
      for (const [index, entry] of list.entries.entries()) {
        history.recordVisibility(entry.key, allowed[index])
        if (authorizer.cannotDetectNameReuse) this.listedUids.set(entry.key, entry.uid)
        this.remember(entry, allowed[index], allowed[index] ? codec.toEventObject(entry, list) : undefined)
        if (isInHistory) listed.push({ entry, list, isAllowed: allowed[index] })
      }
    }
    ;[this.position, this.isInitial] = [version || this.listedVersion, false]
    if (!isInHistory) return history.recordSentVersion(this.position)
    for (const key of this.clientObjectsAtResume.keys())
      if (!this.watched.has(key)) this.watched.set(key, { isShown: true, size: 0 })
    for (const { entry, list, isAllowed } of listed) {
      const [mayHave, hasForCertain] = [
        this.clientObjectsAtResume.has(entry.key),
        this.clientObjectsAtResume.get(entry.key),
      ]
      if (isAllowed ? hasForCertain : !mayHave) continue
      // Assume that the client is wrong about this object. If the object has changed since `version`, the cluster's own
      // event will correct the client. Otherwise a made-up event does.
      this.remember(entry, !isAllowed)
      if (entry.version <= version) await this.sendAccessChange(entry, codec.toEventObject(entry, list), isAllowed)
    }
  }

  /** Filters and sends a batch of the cluster's events. Returns false if the stream has ended. */
  async receive(events: readonly WatchEvent[]): Promise<boolean> {
    const { authorizer, format, codec } = this.deps
    const items = events.map(({ type, object }) =>
      OBJECT_EVENT_TYPES.includes(type) ? format.parseItem(object) : undefined,
    )
    const named = items.filter((item) => item !== undefined)
    // Authorize now, so that no event follows a revocation that the proxy has not been notified of yet.
    if (named.length > 0) await authorizer.requireAll('checks')
    const allowed = await authorizer.allowsEach(
      named,
      named.some(({ version }) => version <= this.listedVersion),
    )
    let allowedIndex = 0
    for (const [index, event] of events.entries()) {
      const item = items[index]
      if (item) {
        await this.forward(event, item, allowed[allowedIndex++] && !this.isSuperseded(item))
      } else if (event.type === 'BOOKMARK') {
        ;[this.position, this.isInitial] = [Math.max(this.position, codec.readVersion(event.object)), false]
        await this.send(event)
      } else if (event.type === 'ERROR') {
        await this.send(event)
        return false
      } else if (!OBJECT_EVENT_TYPES.includes(event.type)) throw unfilterableError('an event is of an unknown type')
    }
    return true
  }

  /**
   * Sends an event for each grant and revocation that the client has not been told of. Returns false if that has to
   * wait until the initial objects have been sent.
   */
  async refresh(): Promise<boolean> {
    const { authorizer, codec, history } = this.deps
    await authorizer.requireAll('checks')
    if (this.isInitial && this.endsWithBookmark) return false
    // An object that is newer than the position has an event on its way, and is authorized with that event.
    const all = [...this.watched.values()].filter((watched): watched is typeof watched & { item: Item } =>
      Boolean(watched.item && watched.item.version <= this.position),
    )
    const allowed = await authorizer.allowsEach(all.map(({ item }) => item))
    const granted = new Map<string, Item>()
    for (const [index, { item, isShown, object }] of all.entries()) {
      const isAllowed = allowed[index] && !this.isSuperseded(item)
      if (isShown && isAllowed) history.recordVisibility(item.key, true)
      else if (isAllowed) granted.set(item.key, item)
      else if (isShown && object) await this.sendAccessChange(item, object, false)
    }
    for (const only of granted.size > MAX_SINGLE_FETCHES ? [undefined] : [...granted.values()]) {
      for await (const list of this.deps.listScope(only)) {
        const entries = list.entries.filter((entry) => entry.version <= this.position && granted.delete(entry.key))
        const confirmed = await authorizer.allowsEach(entries)
        for (const entry of entries.filter((_, index) => confirmed[index]))
          await this.sendAccessChange(entry, codec.toEventObject(entry, list), true)
      }
    }
    if (this.pendingBookmark && this.pendingBookmark.dueAt < performance.now()) await this.sendBookmark()
    return true
  }

  /** Leaves the client at the version that the watch has reached, from which it may resume. */
  async end(): Promise<void> {
    const { history } = this.deps
    if (this.isInitial && !this.endsWithBookmark) history.recordSentVersion(this.lastSentVersion)
    // Another of the user's watches may have recorded a change that this one has not sent yet.
    for (const [key, { item, isShown }] of this.watched)
      if (item && isShown !== history.isVisible(key)) history.recordChange(key, !isShown)
    await this.sendBookmark()
  }

  /** `version` is the version from which the client would resume after this event. */
  private send(event: WatchEvent, version = this.position): Promise<void> {
    ;[this.pendingBookmark, this.lastSentVersion] = [undefined, version]
    if (!this.isInitial) this.deps.history.recordSentVersion(version)
    return this.deps.send(event)
  }

  private async sendBookmark(): Promise<void> {
    if (this.pendingBookmark) await this.send({ type: 'BOOKMARK', object: this.pendingBookmark.object })
  }

  /**
   * Sends one of the cluster's events if it is allowed. If it is not, and the client has the object, sends `DELETED`
   * instead.
   */
  private async forward({ type, object }: WatchEvent, item: Item, isAllowed: boolean): Promise<void> {
    const { history } = this.deps
    const before = this.watched.get(item.key)
    history.recordVisibility(item.key, isAllowed && type !== 'DELETED')
    this.position = Math.max(this.position, item.version)
    this.isInitial &&= type === 'ADDED'
    if (type === 'DELETED') this.forget(item.key)
    else this.remember(item, isAllowed, isAllowed ? object : undefined)
    // A resumed watch has listed the current objects, so the one that it remembers under this name may be later than
    // the event's.
    const isSameObject = before?.item?.uid === item.uid
    if (isAllowed) {
      const isNewToClient = type === 'MODIFIED' && isSameObject && !before.isShown
      await this.send({ type: isNewToClient ? 'ADDED' : type, object }, item.version)
    } else if (type !== 'ADDED' && before?.isShown && (isSameObject || this.clientObjectsAtResume.has(item.key)))
      await this.send(
        this.deletedEvent(item, isSameObject ? before.object : undefined, object, item.version),
        item.version,
      )
  }

  /** Sends the event for a grant or a revocation. */
  private async sendAccessChange(item: Item, object: Buffer, isGrant: boolean): Promise<void> {
    const { codec, history, allowsBookmarks } = this.deps
    const lastSeen = this.watched.get(item.key)?.object
    this.isInitial = false
    history.recordSentVersion(this.position)
    history.recordChange(item.key, isGrant)
    this.remember(item, isGrant, isGrant ? object : undefined)
    if (!isGrant) return this.send(this.deletedEvent(item, lastSeen, object, this.position))
    await this.send({ type: 'ADDED', object })
    const bookmark = allowsBookmarks && item.version < this.position && codec.toBookmark(object, this.position)
    if (bookmark) this.pendingBookmark = { object: bookmark, dueAt: performance.now() + BOOKMARK_DELAY_MS }
  }

  /**
   * Builds the event for an object that the user may no longer see. It carries the last state that they were allowed to
   * see, or else only the object's identity.
   */
  private deletedEvent(
    { name, namespace, uid }: Item,
    lastSeen: Buffer | undefined,
    example: Buffer,
    version: number,
  ): WatchEvent {
    const { codec } = this.deps
    const stubMetadata = { name, namespace: namespace || undefined, uid, resourceVersion: String(version) }
    return {
      type: 'DELETED',
      object: lastSeen ? codec.withVersion(lastSeen, version) : codec.toStub(example, stubMetadata),
    }
  }

  /**
   * Whether the item is an earlier object of a name that now belongs to another. Access to the name does not cover it.
   */
  private isSuperseded(item: Item): boolean {
    return item.version <= this.listedVersion && (this.listedUids.get(item.key) ?? item.uid) !== item.uid
  }

  /** Stores copies, because an item or a slice would keep the whole reply that it came from in memory. */
  private remember(item: Item, isShown: boolean, object?: Buffer): void {
    const { name, namespace, key, uid, version } = item
    const metadata = this.deps.authorizer.filtersByMetadata ? item.metadata() : {}
    const size = BYTES_PER_OBJECT + JSON.stringify(metadata).length + (object?.length ?? 0)
    this.forget(item.key)
    const copy = { name, namespace, key, uid, version, metadata: () => metadata }
    this.watched.set(item.key, { item: copy, isShown, object: object && Buffer.from(object), size })
    this.retainedBytes += size
    if (this.retainedBytes > MAX_RETAINED_BYTES)
      throw unauthorizedError('the watch covers too much; narrow it by namespace or selector')
  }

  private forget(key: string): void {
    this.retainedBytes -= this.watched.get(key)?.size ?? 0
    this.watched.delete(key)
  }
}
