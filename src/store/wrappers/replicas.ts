// A store wrapper that sends snapshot reads to read replicas. A replica cannot return stale data, because a
// `SnapshotReader` fails for a revision that it does not have.

import { hasCode } from '../../model/errors.js'
import type { RevisionId } from '../../model/revision.js'
import type { RelationshipPages, SnapshotReader, Store } from '../store.js'

export interface ReplicaOptions {
  /**
   * How to find out that a replica lags. `checking` asks it for the revision before sending a read. `strict` saves that
   * round trip, and lets the read itself fail.
   */
  readonly mode: 'checking' | 'strict'
  /** How often a replica that is down is probed. */
  readonly probeIntervalMs?: number
  /** Called when a replica goes down. Replicas are numbered from 1. */
  readonly onDown?: (replica: number, error: unknown) => void
}

/**
 * Sends `schemaAt`, `read` and `readEach` to the replicas in rotation, and to the primary if the chosen replica lags or
 * fails. A `read` that loses its replica between pages continues on the primary from the same row.
 */
export function withReplicas(primary: Store, readers: readonly SnapshotReader[], options: ReplicaOptions): Store {
  const { mode, probeIntervalMs = 5000, onDown } = options
  const replicas = readers.map((reader, index) => ({ reader, number: index + 1, isDown: false, confirmedRevision: -1 }))
  type Replica = (typeof replicas)[number]
  let nextIndex = 0
  let closed = false

  /**
   * Probes a replica that is down, in the background, until it answers. Requests are not used for this, because an
   * unresponsive replica would cost each of them a timeout.
   */
  function scheduleProbe(replica: Replica): void {
    const probe = () =>
      closed ||
      replica.reader.findCommit(0).then(
        () => (replica.isDown = false),
        () => scheduleProbe(replica),
      )
    setTimeout(probe, probeIntervalMs).unref()
  }

  function handleFailure(replica: Replica, error: unknown): void {
    replica.confirmedRevision = -1
    const isLagging = hasCode(error, 'revision_out_of_range')
    if (isLagging || replica.isDown) return
    replica.isDown = true
    scheduleProbe(replica)
    onDown?.(replica.number, error)
  }

  async function chooseReplica({ revision, mark }: RevisionId): Promise<Replica | undefined> {
    const healthy = replicas.filter(({ isDown }) => !isDown)
    const replica: Replica | undefined = healthy[nextIndex++ % healthy.length]
    if (!replica || mode === 'strict' || replica.confirmedRevision >= revision) return replica
    const commit = await replica.reader.findCommit(revision).catch((error) => handleFailure(replica, error))
    if (commit?.mark !== mark) return undefined
    replica.confirmedRevision = revision
    return replica
  }

  async function queryWithFallback<T>(at: RevisionId, query: (reader: SnapshotReader) => Promise<T>): Promise<T> {
    const replica = await chooseReplica(at)
    try {
      if (replica) return await query(replica.reader)
    } catch (error) {
      if (replica) handleFailure(replica, error)
    }
    return query(primary)
  }

  return {
    ...primary,
    schemaAt: (at) => queryWithFallback(at, (reader) => reader.schemaAt(at)),
    readEach: (filters, at, limit) => queryWithFallback(at, (reader) => reader.readEach(filters, at, limit)),
    async *read(filter, at, after): RelationshipPages {
      const replica = await chooseReplica(at)
      let last = after
      try {
        for await (const page of replica?.reader.read(filter, at, after) ?? []) {
          last = page.at(-1) ?? last
          yield page
        }
        if (replica) return
      } catch (error) {
        if (replica) handleFailure(replica, error)
      }
      yield* primary.read(filter, at, last)
    },
    async close() {
      closed = true
      await Promise.all([primary, ...readers].map((each) => each.close()))
    },
  }
}
