import type { Paging } from '../../../src/engine/read/paging.js'
import { formatRelationship } from '../../../src/model/relationship-text.js'
import { Comparison } from './comparison.js'
import { comparePages, readWhole } from './pages.js'
import type { Snapshot, Trial } from './trial.js'

export async function compareRead(trial: Trial, snapshot: Snapshot, paged: boolean): Promise<void> {
  const { world, consistency } = snapshot
  const filter = trial.changes.filter(world, 0.35)
  const comparison = new Comparison(world, { call: 'read', filter, consistency })
  const call = (paging: Paging) => trial.engine.read(filter, paging)
  const found = comparison.expectSuccess(await readWhole(call, snapshot))
  comparison.equal(found.map(formatRelationship).sort(), world.matching(filter).map(formatRelationship).sort())
  trial.coverage.add('relationships read', found.length)
  if (paged) await comparePages(trial, snapshot, comparison, call, found)
}
