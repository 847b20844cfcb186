import { expect } from 'vitest'
import { Tokens } from '../../src/engine/zed-token.js'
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

const REFUSALS = ['already_exists', 'precondition_failed']
const idOf = ({ revision, mark }) => `${revision} ${mark}`

/** What clients asked and were told, and what the database logged, in every history that it has had. */
export class History {
  /** `{ node, startMs, endMs, updates, preconditions, token | error }`; its index is in the write's metadata. */
  readonly writes = []
  /** `{ node, startMs, consistency, question, token, allowed }` */
  readonly reads = []
  /** When the database last lost commits. */
  forkedAtMs = Number.NEGATIVE_INFINITY
  private readonly points = new Map()
  private tip
  private tokens: Tokens

  /** Replays on the model what the log has gained. Call it before the log is lost or collected. */
  async record(url) {
    const store = await openPostgres(url)
    this.tokens = new Tokens(store.id)
    this.tip ??= { ...(await store.commit(0)), state: { schema: SCHEMA, stored: new Map() } }
    this.points.set(idOf(this.tip), this.tip)
    while ((await store.commit(this.tip.revision))?.mark !== this.tip.mark) this.tip = this.tip.parent
    const head = await store.head()
    for await (const { revision, mark, metadata, removed, added } of store.log(this.tip, head)) {
      const write = metadata && this.writes[metadata.index]
      const before = this.tip.state
      const { state, refusals } = write
        ? applyChange(before, { kind: 'write', ...write }, 0)
        : { state: before, refusals: [] }
      expect(refusals, `revision ${revision} should have been refused`).toEqual([])
      expect(removed.map(formatKey).sort()).toEqual(
        [...before.stored.keys()].filter((key) => !state.stored.has(key)).sort(),
      )
      expect(added.map(formatKey).sort()).toEqual(
        [...state.stored.keys()].filter((key) => !before.stored.has(key)).sort(),
      )
      this.tip = { revision, mark, state, parent: this.tip }
      this.points.set(idOf(this.tip), this.tip)
      if (!write) continue
      expect(write.point, 'a write is logged once').toBeUndefined()
      write.point = this.tip
    }
    await store.close()
    return head
  }

  /** Gives the number of acknowledged writes that the database lost. */
  verify(maxStalenessMs) {
    const kept = new Set()
    for (let point = this.tip; point; point = point.parent) kept.add(point)
    for (const { token, error, point } of this.writes) {
      if (token)
        expect(point && idOf(point), 'an acknowledged write is in the log').toBe(idOf(this.tokens.positionOf(token)))
      else if (REFUSALS.includes(error.code)) expect(point, 'a refused write is not').toBeUndefined()
      else expect(error.code, error.message).toBe('unavailable')
    }
    const acknowledged = this.writes.filter(({ token, point }) => token && kept.has(point))
    for (const read of this.reads) {
      const { node, startMs, consistency, question, allowed } = read
      const point = this.pointOf(read.token)
      const label = `${question} on node ${node} at ${point.revision}, ${JSON.stringify(consistency)}`
      expect(allowed, label).toBe(modelAllows(point.state, question))

      const graceMs = consistency === 'fully_consistent' ? 0 : maxStalenessMs
      const due = acknowledged.filter((write) => write.endMs < startMs - (write.node === node ? 0 : graceMs))
      const least = due
        .map((write) => write.point)
        .sort((a, b) => b.revision - a.revision)
        .slice(0, 1)
      if (consistency.atLeastAsFresh) least.push(this.pointOf(consistency.atLeastAsFresh))
      for (const earlier of least)
        expect(descends(point, earlier), `${label} lacks revision ${earlier.revision}`).toBe(true)
      if (startMs > this.forkedAtMs + graceMs) expect(kept.has(point), `${label} is of a lost history`).toBe(true)
    }
    return this.writes.filter(({ token }) => token).length - acknowledged.length
  }

  private pointOf(token) {
    const point = this.points.get(idOf(this.tokens.positionOf(token)))
    expect(point, 'a token names a revision that was committed').toBeDefined()
    return point
  }
}

function descends(point, ancestor) {
  let at = point
  while (at.revision > ancestor.revision) at = at.parent
  return at === ancestor
}

function modelAllows({ schema, stored }, question) {
  const { resourceId, subjectId } = parseRelationship(question)
  const target = { resource: { type: 'doc', id: resourceId }, permission: 'view' }
  return (
    checkEach(new World(schema, stored.values(), 0), [target], { type: 'user', id: subjectId, relation: '' }, {})[0]
      .kind === 'yes'
  )
}
