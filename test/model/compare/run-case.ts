import { type Profile, randomProfile } from '../generate/profile.js'
import { Random } from '../generate/random.js'
import { compareChecks, compareListPermissions } from './checks.js'
import { Comparison, resultOrError } from './comparison.js'
import type { Coverage } from './coverage.js'
import { compareLookupResources } from './lookup-resources.js'
import { compareLookupSubjects } from './lookup-subjects.js'
import { compareRead } from './reads.js'
import { type Snapshot, type Storage, Trial } from './trial.js'

const ROUNDS = 3
const LOOKUPS_PER_SNAPSHOT = 3

/** Plays the history that a seed stands for, comparing engine and model along the way. */
export async function runCase(
  seed: number,
  profileOverrides: Partial<Profile>,
  storage: Storage,
  coverage: Coverage,
): Promise<void> {
  const random = new Random(seed)
  const trial = new Trial(random, randomProfile(random, profileOverrides), coverage, storage)
  try {
    await trial.start()
    for (let round = 0; round < ROUNDS; round++) {
      await compareAt(trial, trial.newest())
      await trial.advance()
      await compareAt(trial, trial.past())
    }
  } catch (error) {
    if (error instanceof Error) error.message = `MODEL_SEED=${seed}: ${error.message}`
    throw error
  } finally {
    await trial.close()
  }
}

async function compareAt(trial: Trial, stored: Snapshot): Promise<void> {
  if (!trial.isInWindow(stored)) {
    const result = await resultOrError(trial.engine.checkMany([], stored.consistency))
    trial.coverage.add('revision_out_of_range')
    return new Comparison(stored.world, stored.consistency).expectError(result, ['revision_out_of_range'])
  }
  await compareRead(trial, stored, false)
  const snapshot = trial.random.chance(0.25) ? trial.assuming(stored) : stored
  await compareChecks(trial, snapshot)
  await compareListPermissions(trial, snapshot)
  for (let count = 0; count < LOOKUPS_PER_SNAPSHOT; count++) {
    await compareLookupResources(trial, snapshot, false)
    await compareLookupSubjects(trial, snapshot, false)
  }
  if (trial.profile.hasLowDepthLimit) return
  // Last, because paging moves history on.
  const compare = trial.random.pick([compareRead, compareLookupResources, compareLookupSubjects])
  await compare(trial, compare === compareRead ? stored : snapshot, true)
}
