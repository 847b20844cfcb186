import { setTimeout as sleep } from 'node:timers/promises'
import { Engine } from '../../../src/engine/engine.js'
import type { Consistency } from '../../../src/engine/read/consistency.js'
import type { EngineSettings } from '../../../src/engine/settings.js'
import { CloveError } from '../../../src/model/errors.js'
import type { Relationship } from '../../../src/model/relationship.js'
import type { Store } from '../../../src/store/store.js'
import { ChangeGenerator } from '../generate/changes.js'
import type { Profile } from '../generate/profile.js'
import type { Random } from '../generate/random.js'
import { RelationshipGenerator, TICK_MS } from '../generate/relationships.js'
import { applyChange, type Change, type State } from '../reference/changes.js'
import { printSchema } from '../reference/schema.js'
import { World } from '../reference/world.js'
import { Comparison, resultOrError } from './comparison.js'
import type { Coverage } from './coverage.js'

const HOUR_MS = 3_600_000
const UNDECIDED_CODES = ['depth_exceeded', 'exclusion_cycle', 'caveat_parameter', 'caveat_evaluation']

interface Revision {
  readonly token: string
  readonly state: State
  supersededAtMs: number
}

/** A way to ask for a revision, and what the model holds there. */
export interface Snapshot {
  readonly revision: Revision
  readonly consistency: Consistency
  readonly world: World
  /** Relationships that every query assumes. The world has them too. */
  readonly assuming?: readonly Relationship[]
}

export interface Storage {
  open(): Promise<Store>
  /** Whether the data outlasts the engine. */
  readonly durable: boolean
  /** Whether the writes go through a second node. */
  readonly shared?: boolean
  readonly paged?: boolean
}

/** An engine and the model, taken through the same history. */
export class Trial {
  engine!: Engine
  private otherNode: Engine | undefined
  readonly changes: ChangeGenerator
  private nowMs = Date.UTC(2030, 0, 1)
  private readonly revisions: Revision[] = []
  private readonly backgroundErrors: unknown[] = []
  private readonly settings: Pick<EngineSettings, 'residentHistoryMs' | 'gcWindowMs'> & Partial<EngineSettings>

  constructor(
    readonly random: Random,
    readonly profile: Profile,
    readonly coverage: Coverage,
    private readonly storage: Storage,
  ) {
    this.changes = new ChangeGenerator(random, profile)
    this.settings = {
      residentHistoryMs: random.pick([0, HOUR_MS]),
      gcWindowMs: profile.hasShortGcWindow ? TICK_MS : HOUR_MS,
      ...(profile.hasLowDepthLimit && { maxDepth: random.between(1, 3) }),
      // From a cache that can hold next to nothing to one that holds everything.
      ...(storage.paged && { memoryBudgetBytes: random.pick([1500, 8000, 40_000, 1e8]) }),
      clock: () => this.nowMs,
      onError: (error) => this.backgroundErrors.push(error),
      maxStalenessMs: HOUR_MS,
    }
  }

  async start(): Promise<void> {
    this.engine = await Engine.open(await this.storage.open(), this.settings)
    if (this.storage.shared) this.otherNode = await Engine.open(await this.storage.open(), this.settings)
    const schema = this.changes.schemas.first()
    const comparison = new Comparison(new World(schema, [], this.nowMs), { call: 'writeSchema' })
    const token = comparison.expectSuccess(await resultOrError(this.engine.writeSchema(printSchema(schema))))
    this.record(token, { schema, stored: new Map() })
    for (const change of this.changes.population(this.worldOf(this.head.state))) await this.write(1, () => change)
  }

  async close(): Promise<void> {
    await this.engine?.close()
    await this.otherNode?.close()
    if (this.backgroundErrors.length > 0) throw this.backgroundErrors[0]
  }

  writeSome(): Promise<void> {
    return this.write(this.random.between(1, 3), (world) => this.changes.next(world))
  }

  /**
   * Whether the engine failed in a way that a low depth limit allows. Cutting off a path can also expose another error
   * that the path would have made irrelevant.
   */
  isExcusedByDepthLimit(result: unknown): boolean {
    const excused =
      this.profile.hasLowDepthLimit && result instanceof CloveError && UNDECIDED_CODES.includes(result.code)
    if (excused) this.coverage.add(result.code)
    return excused
  }

  /** Writes, and may move the clock, collect garbage and restart the engine. */
  async advance(): Promise<void> {
    const { random, settings } = this
    await this.writeSome()
    // The clock can jump past a short window before a second node has heard that its newest revision was superseded.
    if (this.otherNode && this.profile.hasShortGcWindow) await this.engine.checkMany([], { mode: 'fully_consistent' })
    if (random.chance(0.4)) this.nowMs += random.between(1, 2) * TICK_MS
    if (random.chance(0.25)) this.coverage.add('rows collected', await this.engine.collect())
    // Timers fire in order, so the one that takes history out of memory goes first.
    if (settings.residentHistoryMs === 0) await sleep(0)
    if (this.storage.durable && random.chance(0.15)) {
      await this.engine.close()
      this.engine = await Engine.open(await this.storage.open(), settings)
      this.coverage.add('restart')
    }
  }

  newest(): Snapshot {
    const consistency = this.random.pick<Consistency>([
      { mode: 'minimize_latency' },
      { mode: 'fully_consistent' },
      { mode: 'at_least_as_fresh', token: this.random.pick(this.revisions).token },
      { mode: 'at_exact_snapshot', token: this.head.token },
    ])
    const mayLag =
      this.otherNode && (consistency.mode === 'minimize_latency' || consistency.mode === 'at_least_as_fresh')
    const asked: Consistency = mayLag ? { mode: 'at_least_as_fresh', token: this.head.token } : consistency
    return { revision: this.head, consistency: asked, world: this.worldOf(this.head.state) }
  }

  /** Might have left the garbage collection window. */
  past(): Snapshot {
    const revision = this.random.pick(this.revisions.slice(1).slice(-12))
    if (revision !== this.head)
      this.coverage.add(this.settings.residentHistoryMs ? 'past in memory' : 'past in the store')
    const consistency: Consistency = { mode: 'at_exact_snapshot', token: revision.token }
    return { revision, consistency, world: this.worldOf(revision.state) }
  }

  /** The same revision, with some relationships assumed: new ones, and ones that replace what is stored. */
  assuming(snapshot: Snapshot): Snapshot {
    const { schema, nowMs } = snapshot.world
    const assuming = new RelationshipGenerator(this.random, this.profile, schema, nowMs).scattered(
      this.random.between(1, 12),
    )
    const updates = assuming.map((relationship) => ({ operation: 'touch' as const, relationship }))
    const { state } = applyChange(snapshot.revision.state, { kind: 'write', updates }, nowMs)
    if (state.stored.size < snapshot.revision.state.stored.size + assuming.length)
      this.coverage.add('assumed over stored')
    return { ...snapshot, assuming, world: new World(schema, state.stored.values(), nowMs) }
  }

  isInWindow({ revision, world }: Snapshot): boolean {
    return Math.min(revision.supersededAtMs, world.nowMs) >= this.nowMs - this.settings.gcWindowMs
  }

  /** Submits the changes together, so that they can share a transaction. Each must succeed or fail alone. */
  private async write(count: number, make: (world: World) => Change): Promise<void> {
    let { state } = this.head
    const steps = Array.from({ length: count }, () => {
      const world = this.worldOf(state)
      const change = make(world)
      const effect = applyChange(state, change, this.nowMs)
      state = effect.state
      return { change, effect, comparison: new Comparison(world, change) }
    })
    const results = await Promise.all(steps.map(({ change }) => resultOrError(this.submit(change))))
    for (const [index, { change, effect, comparison }] of steps.entries()) {
      this.coverage.add(effect.errorCodes[0] ?? `${change.kind} change`)
      if (effect.errorCodes.length > 0) {
        comparison.expectError(results[index], effect.errorCodes)
        continue
      }
      const { token, deletedCount } = comparison.expectSuccess(results[index])
      comparison.equal(deletedCount, effect.deletedCount, 'the number deleted')
      this.record(token, effect.state)
    }
  }

  private async submit(change: Change): Promise<{ token: string; deletedCount?: number }> {
    const engine = this.otherNode ?? this.engine
    switch (change.kind) {
      case 'schema':
        return { token: await engine.writeSchema(printSchema(change.schema)) }
      case 'write':
        return { token: await engine.write(change) }
      case 'delete': {
        const { token, value } = await engine.delete(change)
        return { token, deletedCount: value.count }
      }
    }
  }

  private record(token: string, state: State): void {
    if (this.revisions.length > 0) this.head.supersededAtMs = this.nowMs
    this.revisions.push({ token, state, supersededAtMs: Number.POSITIVE_INFINITY })
  }

  private get head(): Revision {
    return this.revisions[this.revisions.length - 1]
  }

  private worldOf({ schema, stored }: State): World {
    return new World(schema, stored.values(), this.nowMs)
  }
}
