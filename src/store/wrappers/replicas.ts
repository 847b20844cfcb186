import { hasCode } from '../../model/errors.js'
import type { Point } from '../../model/revision.js'
import type { Pages, SnapshotReader, Store } from '../store.js'

export interface ReplicaOptions {
  /** `checking` first asks a replica whether it has the revision. `strict` saves that trip, and lets the read itself fail. */
  readonly mode: 'checking' | 'strict'
  /** How often a replica that is down is tried again. */
  readonly restMs?: number
  /** Told when a replica is down, by its number from 1. */
  readonly onDown?: (replica: number, error: unknown) => void
}

/** Sends snapshot reads to the replicas in turn, and to the primary whenever the chosen one lags or is down. */
export function withReplicas(primary: Store, readers: readonly SnapshotReader[], options: ReplicaOptions): Store {
  const { mode, restMs = 5000, onDown } = options
  const replicas = readers.map((reader, index) => ({ reader, number: index + 1, isDown: false, reached: -1 }))
  type Replica = (typeof replicas)[number]
  let turn = 0
  let closed = false

  /** No request waits on a replica that is down: one that is silent would cost each of them a timeout. */
  function probeLater(replica: Replica): void {
    const probe = () =>
      closed ||
      replica.reader.commit(0).then(
        () => (replica.isDown = false),
        () => probeLater(replica),
      )
    setTimeout(probe, restMs).unref()
  }

  function failed(replica: Replica, error: unknown): void {
    replica.reached = -1
    const lags = hasCode(error, 'revision_out_of_range')
    if (lags || replica.isDown) return
    replica.isDown = true
    probeLater(replica)
    onDown?.(replica.number, error)
  }

  async function choose({ revision, mark }: Point): Promise<Replica | undefined> {
    const awake = replicas.filter(({ isDown }) => !isDown)
    const replica: Replica | undefined = awake[turn++ % awake.length]
    if (!replica || mode === 'strict' || replica.reached >= revision) return replica
    const commit = await replica.reader.commit(revision).catch((error) => failed(replica, error))
    if (commit?.mark !== mark) return undefined
    replica.reached = revision
    return replica
  }

  async function ask<T>(at: Point, query: (reader: SnapshotReader) => Promise<T>): Promise<T> {
    const replica = await choose(at)
    try {
      if (replica) return await query(replica.reader)
    } catch (error) {
      if (replica) failed(replica, error)
    }
    return query(primary)
  }

  return {
    ...primary,
    schemaAt: (at) => ask(at, (reader) => reader.schemaAt(at)),
    readEach: (filters, at, limit) => ask(at, (reader) => reader.readEach(filters, at, limit)),
    async *read(filter, at, after): Pages {
      const replica = await choose(at)
      let last = after
      try {
        for await (const page of replica?.reader.read(filter, at, after) ?? []) {
          last = page.at(-1) ?? last
          yield page
        }
        if (replica) return
      } catch (error) {
        if (replica) failed(replica, error)
      }
      yield* primary.read(filter, at, last)
    },
    async close() {
      closed = true
      await Promise.all([primary, ...readers].map((each) => each.close()))
    },
  }
}
