// Compares the engine with the reference model on generated schemas and write histories.
// MODEL_CASES multiplies the number of cases. MODEL_SEED is the first seed, so it also replays a failure.
import { expect, test } from 'vitest'
import { openMemoryStore } from '../../../src/store/sqlite/open.js'
import type { Profile } from '../generate/profile.js'
import { Coverage } from './coverage.js'
import { runCase } from './run-case.js'
import type { Storage } from './trial.js'

const SCALE = Number(process.env.MODEL_CASES ?? 1)
const FIRST_SEED = Number(process.env.MODEL_SEED ?? 1)

export interface Family {
  readonly name: string
  readonly cases: number
  readonly profileOverrides: Partial<Profile>
  /** Makes the empty storage of one case. The default is in memory. */
  readonly storage?: () => Storage | Promise<Storage>
  readonly paged?: boolean
  /** The situations that the cases must reach. Without them, agreement would prove little. */
  readonly covers: readonly string[]
}

const ALWAYS = ['yes', 'no', 'resources found', 'subjects found', 'relationships read']

const inMemory = (): Storage => ({ open: openMemoryStore, durable: false, shared: false })

/** Declares one test for each family of cases. */
export function compareWithModel(families: readonly Family[]) {
  test.for(families)(
    'the engine matches the model on $name',
    { timeout: 120_000 * Math.ceil(SCALE) },
    async ({ cases, profileOverrides, storage = inMemory, paged, covers }) => {
      const coverage = new Coverage()
      for (let seed = FIRST_SEED; seed < FIRST_SEED + cases * SCALE; seed++)
        await runCase(seed, profileOverrides, { ...(await storage()), paged }, coverage)
      // A run that is scaled down to replay one seed cannot cover everything.
      expect(coverage.neverSeen(SCALE < 1 ? ['answers'] : [...ALWAYS, ...covers])).toEqual([])
    },
  )
}
