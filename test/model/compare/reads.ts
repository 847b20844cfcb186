import type { Paging } from '../../../src/engine/read/paging.js'
import { formatRelationship } from '../../../src/model/relationship-text.js'
import { Agreement } from './comparison.js'
import { comparePages, readWhole } from './pages.js'
import type { Snapshot, Trial } from './trial.js'

export async function compareRead(trial: Trial, snapshot: Snapshot, paged: boolean): Promise<void> {
  const { world, consistency } = snapshot
  const filter = trial.changes.filter(world, 0.35)
  const agreement = new Agreement(world, { call: 'read', filter, consistency })
  const call = (paging: Paging) => trial.engine.read(filter, paging)
  const found = agreement.accepted(await readWhole(call, snapshot))
  agreement.equal(found.map(formatRelationship).sort(), world.matching(filter).map(formatRelationship).sort())
  trial.tally.add('relationships read', found.length)
  if (paged) await comparePages(trial, snapshot, agreement, call, found)
}
