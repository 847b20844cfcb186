// The events of one filtered watch.
import type { Entry, Format, Item, List, WatchCodec, WatchEvent } from '../formats/format.js'
import { refusal, unfilterable } from '../status.js'
import type { Access } from '../authorization/authorizer.js'
import type { ViewHistory } from './visibility-history.js'

const MAX_HELD_BYTES = 256 * 1024 * 1024
/** About what it costs to remember an object's name. */
const BYTES_PER_OBJECT = 300
/** For more grants than this, one list is cheaper than a request for each. */
const MAX_SINGLE_FETCHES = 10
/** Any later event makes a bookmark needless, so it waits this long for one. */
const BOOKMARK_DELAY_MS = 3000
export const CHANGES = ['ADDED', 'MODIFIED', 'DELETED']

export interface ViewParts {
  readonly access: Access
  readonly format: Format
  readonly codec: WatchCodec
  readonly history: ViewHistory
  /** Lists the objects in the watch's scope, or one of them. */
  readonly listScope: (only?: Item) => AsyncIterable<List>
  readonly send: (event: WatchEvent) => Promise<void>
  readonly allowsBookmarks: boolean
}

interface Known {
  /** Absent for an object that the client may have, but that was gone when the watch resumed. */
  readonly item?: Item
  /** Whether the client has the object. */
  readonly isShown: boolean
  /** The last version of it that the user was allowed to see. */
  readonly object?: Buffer
}

/**
 * Makes a watch look as if only the allowed objects existed: a grant adds an object, and a revocation deletes it. Of
 * hidden objects it keeps only the metadata. Its calls must not overlap.
 *
 * A client resumes from the version in the last event that it got. So an event that the proxy makes up carries the
 * version that the watch has reached, or else is followed by a bookmark that does.
 */
export class WatchView {
  private readonly known = new Map<string, Known & { readonly size: number }>()
  private heldBytes = 0
  /** The version that the watch has reached. */
  private position = 0
  /** The version in the last event that was sent. */
  private lastSent = 0
  /** Whether the cluster may still be sending the objects that existed at the start, which come in no order of version. */
  private isInitial = true
  /** For a resumed watch, the version at which it listed its scope. Events up to there are from the past. */
  private listedAt = 0
  /** The uids at that version, where the filters cannot tell an object from an earlier one of its name. */
  private readonly listedUids = new Map<string, string>()
  /** Not sent yet. It moves the client on from the old version of an object that it has just been granted. */
  private bookmark: { readonly object: Buffer; readonly dueAt: number } | undefined
  /** What the client may have had when it resumed. */
  private heldAtResume = new Map<string, boolean>()

  /** With `endsWithBookmark`, the client has asked to be told when the initial objects end. */
  constructor(
    private readonly parts: ViewParts,
    private readonly endsWithBookmark: boolean,
  ) {}

  /**
   * Starts a watch whose client already has a list, and sends it what it has gained or lost since. `version` is 0 for
   * "now". If the history does not cover the version, the client is taken to have what the user may see today.
   */
  async resume(version: number): Promise<void> {
    const { access, codec, history } = this.parts
    const isCovered = history.covers(version)
    if (isCovered) this.heldAtResume = history.heldAt(version)
    const listed: { entry: Entry; list: List; isAllowed: boolean }[] = []
    for await (const list of this.parts.listScope()) {
      this.listedAt = list.version
      const allowed = await access.allows(list.entries)
      for (const [at, entry] of list.entries.entries()) {
        history.note(entry.key, allowed[at])
        if (access.cannotTellEarlierObjects) this.listedUids.set(entry.key, entry.uid)
        this.remember(entry, allowed[at], allowed[at] ? codec.objectOf(entry, list) : undefined)
        if (isCovered) listed.push({ entry, list, isAllowed: allowed[at] })
      }
    }
    ;[this.position, this.isInitial] = [version || this.listedAt, false]
    if (!isCovered) return history.gave(this.position)
    for (const key of this.heldAtResume.keys())
      if (!this.known.has(key)) this.known.set(key, { isShown: true, size: 0 })
    for (const { entry, list, isAllowed } of listed) {
      const [mayHave, hasForCertain] = [this.heldAtResume.has(entry.key), this.heldAtResume.get(entry.key)]
      if (isAllowed ? hasForCertain : !mayHave) continue
      // The client is taken to be wrong about it. If it has changed since, the cluster's own event will put that right.
      this.remember(entry, !isAllowed)
      if (entry.version <= version) await this.announce(entry, codec.objectOf(entry, list), isAllowed)
    }
  }

  /** Passes on some of the cluster's events. False if the stream has ended. */
  async receive(events: readonly WatchEvent[]): Promise<boolean> {
    const { access, format, codec } = this.parts
    const items = events.map(({ type, object }) => (CHANGES.includes(type) ? format.itemOf(object) : undefined))
    const named = items.filter((item) => item !== undefined)
    // Judged now, so that no event follows a revocation that has not been heard of yet.
    if (named.length > 0) await access.require('checks')
    const allowed = await access.allows(
      named,
      named.some(({ version }) => version <= this.listedAt),
    )
    let judged = 0
    for (const [at, event] of events.entries()) {
      const item = items[at]
      if (item) {
        await this.pass(event, item, allowed[judged++] && !this.isSuperseded(item))
      } else if (event.type === 'BOOKMARK') {
        ;[this.position, this.isInitial] = [Math.max(this.position, codec.versionOf(event.object)), false]
        await this.send(event)
      } else if (event.type === 'ERROR') {
        await this.send(event)
        return false
      } else if (!CHANGES.includes(event.type)) throw unfilterable('an event is of an unknown type')
    }
    return true
  }

  /** Brings what the client has in line with the relationships. False if that has to wait for the initial objects. */
  async refresh(): Promise<boolean> {
    const { access, codec, history } = this.parts
    await access.require('checks')
    if (this.isInitial && this.endsWithBookmark) return false
    // An object that is newer than the position has an event on its way, and is judged with that.
    const all = [...this.known.values()].filter((known): known is typeof known & { item: Item } =>
      Boolean(known.item && known.item.version <= this.position),
    )
    const allowed = await access.allows(all.map(({ item }) => item))
    const granted = new Map<string, Item>()
    for (const [at, { item, isShown, object }] of all.entries()) {
      const isAllowed = allowed[at] && !this.isSuperseded(item)
      if (isShown && isAllowed) history.note(item.key, true)
      else if (isAllowed) granted.set(item.key, item)
      else if (isShown && object) await this.announce(item, object, false)
    }
    for (const only of granted.size > MAX_SINGLE_FETCHES ? [undefined] : [...granted.values()]) {
      for await (const list of this.parts.listScope(only)) {
        const entries = list.entries.filter((entry) => entry.version <= this.position && granted.delete(entry.key))
        const confirmed = await access.allows(entries)
        for (const entry of entries.filter((_, at) => confirmed[at]))
          await this.announce(entry, codec.objectOf(entry, list), true)
      }
    }
    if (this.bookmark && this.bookmark.dueAt < performance.now()) await this.sendBookmark()
    return true
  }

  /** Leaves the client at the version that the watch has reached, from which it may resume. */
  async end(): Promise<void> {
    const { history } = this.parts
    if (this.isInitial && !this.endsWithBookmark) history.gave(this.lastSent)
    // Another of the user's watches may have heard of a change that this one has not passed on yet.
    for (const [key, { item, isShown }] of this.known)
      if (item && isShown !== history.isVisible(key)) history.noteChange(key, !isShown)
    await this.sendBookmark()
  }

  /** `version` is the one from which the client would resume after this event. */
  private send(event: WatchEvent, version = this.position): Promise<void> {
    ;[this.bookmark, this.lastSent] = [undefined, version]
    if (!this.isInitial) this.parts.history.gave(version)
    return this.parts.send(event)
  }

  private async sendBookmark(): Promise<void> {
    if (this.bookmark) await this.send({ type: 'BOOKMARK', object: this.bookmark.object })
  }

  /** Sends an event of the cluster, or what the client may know of it. */
  private async pass({ type, object }: WatchEvent, item: Item, isAllowed: boolean): Promise<void> {
    const { history } = this.parts
    const before = this.known.get(item.key)
    history.note(item.key, isAllowed && type !== 'DELETED')
    this.position = Math.max(this.position, item.version)
    this.isInitial &&= type === 'ADDED'
    if (type === 'DELETED') this.forget(item.key)
    else this.remember(item, isAllowed, isAllowed ? object : undefined)
    // A resumed watch has listed today's objects, so what it knows under the name may be a later object than the event's.
    const isSameObject = before?.item?.uid === item.uid
    if (isAllowed) {
      const isNewToClient = type === 'MODIFIED' && isSameObject && !before.isShown
      await this.send({ type: isNewToClient ? 'ADDED' : type, object }, item.version)
    } else if (type !== 'ADDED' && before?.isShown && (isSameObject || this.heldAtResume.has(item.key)))
      await this.send(this.deletion(item, isSameObject ? before.object : undefined, object, item.version), item.version)
  }

  /** Sends the event for a grant or a revocation. */
  private async announce(item: Item, object: Buffer, isGrant: boolean): Promise<void> {
    const { codec, history, allowsBookmarks } = this.parts
    const lastSeen = this.known.get(item.key)?.object
    this.isInitial = false
    history.gave(this.position)
    history.noteChange(item.key, isGrant)
    this.remember(item, isGrant, isGrant ? object : undefined)
    if (!isGrant) return this.send(this.deletion(item, lastSeen, object, this.position))
    await this.send({ type: 'ADDED', object })
    const bookmark = allowsBookmarks && item.version < this.position && codec.bookmarkLike(object, this.position)
    if (bookmark) this.bookmark = { object: bookmark, dueAt: performance.now() + BOOKMARK_DELAY_MS }
  }

  /** Without access, the client is told only what it was allowed to see before, or else which object it was. */
  private deletion(
    { name, namespace, uid }: Item,
    lastSeen: Buffer | undefined,
    like: Buffer,
    version: number,
  ): WatchEvent {
    const { codec } = this.parts
    const outline = { name, namespace: namespace || undefined, uid, resourceVersion: String(version) }
    return { type: 'DELETED', object: lastSeen ? codec.withVersion(lastSeen, version) : codec.outlineOf(like, outline) }
  }

  /** Whoever has an object's name today has no right to what an earlier object of that name held. */
  private isSuperseded(item: Item): boolean {
    return item.version <= this.listedAt && (this.listedUids.get(item.key) ?? item.uid) !== item.uid
  }

  /** Keeps copies, as an item or a slice would keep the whole reply that it was cut from in memory. */
  private remember(item: Item, isShown: boolean, object?: Buffer): void {
    const { name, namespace, key, uid, version } = item
    const metadata = this.parts.access.filtersByMetadata ? item.metadata() : {}
    const size = BYTES_PER_OBJECT + JSON.stringify(metadata).length + (object?.length ?? 0)
    this.forget(item.key)
    const copy = { name, namespace, key, uid, version, metadata: () => metadata }
    this.known.set(item.key, { item: copy, isShown, object: object && Buffer.from(object), size })
    this.heldBytes += size
    if (this.heldBytes > MAX_HELD_BYTES) throw refusal('the watch covers too much; narrow it by namespace or selector')
  }

  private forget(key: string): void {
    this.heldBytes -= this.known.get(key)?.size ?? 0
    this.known.delete(key)
  }
}
