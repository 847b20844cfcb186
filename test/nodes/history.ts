// A consistency checker for the multi-node tests. It compares what clients were told with the datastore's change log,
// replayed on the reference model.

import { expect } from 'vitest'
import { TokenCodec } from '../../src/engine/zed-token.js'
import { formatKey, parseRelationship } from '../../src/model/relationship-text.js'
import { openPostgres } from '../../src/store/open.js'
import { applyChange } from '../model/reference/changes.js'
import { checkEach } from '../model/reference/check.js'
import type { Schema } from '../model/reference/schema.js'
import { World } from '../model/reference/world.js'

const name = (text) => ({ kind: 'name', name: text })
const [user, members] = [
  { type: 'user', form: '' },
  { type: 'group', form: 'member' },
]

export const SCHEMA: Schema = {
  negatedCaveats: [],
  definitions: {
    user: { relations: {}, permissions: {} },
    group: { relations: { member: [user, members] }, permissions: {} },
    doc: {
      relations: { viewer: [user, members], banned: [user] },
      permissions: { view: { kind: '-', left: name('viewer'), right: name('banned') } },
    },
  },
}

const REJECTION_CODES = ['already_exists', 'precondition_failed']
const formatRevisionId = ({ revision, mark }) => `${revision} ${mark}`

/** Records clients' requests and answers, and every revision that the database has logged, including lost ones. */
export class History {
  /** `{ node, startMs, endMs, updates, preconditions, token | error }`; its index is in the write's metadata. */
  readonly writes = []
  /** `{ node, startMs, consistency, query, token, allowed }` */
  readonly reads = []
  /** When the database last lost commits. */
  forkedAtMs = Number.NEGATIVE_INFINITY
  private readonly entries = new Map()
  private head
  private tokens: TokenCodec

  /** Replays the log's new revisions on the model. Call it before they can be lost or garbage collected. */
  async record(url) {
    const store = await openPostgres(url)
    this.tokens = new TokenCodec(store.id)
    this.head ??= { ...(await store.findCommit(0)), state: { schema: SCHEMA, stored: new Map() } }
    this.entries.set(formatRevisionId(this.head), this.head)
    while ((await store.findCommit(this.head.revision))?.mark !== this.head.mark) this.head = this.head.parent
    const head = await store.head()
    for await (const { revision, mark, metadata, removed, added } of store.readLog(this.head, head)) {
      const write = metadata && this.writes[metadata.index]
      const before = this.head.state
      const { state, errorCodes } = write
        ? applyChange(before, { kind: 'write', ...write }, 0)
        : { state: before, errorCodes: [] }
      expect(errorCodes, `revision ${revision} should have been refused`).toEqual([])
      expect(removed.map(formatKey).sort()).toEqual(
        [...before.stored.keys()].filter((key) => !state.stored.has(key)).sort(),
      )
      expect(added.map(formatKey).sort()).toEqual(
        [...state.stored.keys()].filter((key) => !before.stored.has(key)).sort(),
      )
      this.head = { revision, mark, state, parent: this.head }
      this.entries.set(formatRevisionId(this.head), this.head)
      if (!write) continue
      expect(write.logEntry, 'a write is logged once').toBeUndefined()
      write.logEntry = this.head
    }
    await store.close()
    return head
  }

  /** Checks every recorded write and read. Returns the number of acknowledged writes that the database lost. */
  verify(maxStalenessMs) {
    const surviving = new Set()
    for (let entry = this.head; entry; entry = entry.parent) surviving.add(entry)
    for (const { token, error, logEntry: entry } of this.writes) {
      if (token)
        expect(entry && formatRevisionId(entry), 'an acknowledged write is in the log').toBe(
          formatRevisionId(this.tokens.decode(token)),
        )
      else if (REJECTION_CODES.includes(error.code)) expect(entry, 'a refused write is not').toBeUndefined()
      else expect(error.code, error.message).toBe('unavailable')
    }
    const acknowledged = this.writes.filter(({ token, logEntry: entry }) => token && surviving.has(entry))
    for (const read of this.reads) {
      const { node, startMs, consistency, query, allowed } = read
      const entry = this.entryAt(read.token)
      const label = `${query} on node ${node} at ${entry.revision}, ${JSON.stringify(consistency)}`
      expect(allowed, label).toBe(modelAllows(entry.state, query))

      const graceMs = consistency === 'fully_consistent' ? 0 : maxStalenessMs
      const mustBeVisible = acknowledged.filter((write) => write.endMs < startMs - (write.node === node ? 0 : graceMs))
      const minimums = mustBeVisible
        .map((write) => write.logEntry)
        .sort((a, b) => b.revision - a.revision)
        .slice(0, 1)
      if (consistency.atLeastAsFresh) minimums.push(this.entryAt(consistency.atLeastAsFresh))
      for (const earlier of minimums)
        expect(descendsFrom(entry, earlier), `${label} lacks revision ${earlier.revision}`).toBe(true)
      if (startMs > this.forkedAtMs + graceMs) expect(surviving.has(entry), `${label} is of a lost history`).toBe(true)
    }
    return this.writes.filter(({ token }) => token).length - acknowledged.length
  }

  private entryAt(token) {
    const entry = this.entries.get(formatRevisionId(this.tokens.decode(token)))
    expect(entry, 'a token names a revision that was committed').toBeDefined()
    return entry
  }
}

function descendsFrom(entry, ancestor) {
  let at = entry
  while (at.revision > ancestor.revision) at = at.parent
  return at === ancestor
}

function modelAllows({ schema, stored }, query) {
  const { resourceId, subjectId } = parseRelationship(query)
  const target = { resource: { type: 'doc', id: resourceId }, permission: 'view' }
  return (
    checkEach(new World(schema, stored.values(), 0), [target], { type: 'user', id: subjectId, relation: '' }, {})[0]
      .kind === 'yes'
  )
}
