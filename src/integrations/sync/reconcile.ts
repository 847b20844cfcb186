import type { Clove } from '../../client/index.js'
import { formatSchema } from '../../schema/print/format.js'
import { readStoredSchema } from '../schema/stored-schema.js'
import type { Shape } from './implied-schema.js'
import type { Tally } from './relationship-diff.js'

const MOST_UPDATES = 1000
/** Deleting this few is never unusual, unless they are all that there is. */
const FEW = 10

export interface Difference {
  readonly missing: number
  readonly surplus: number
  /** How many the file's relations hold now, and how many they should. */
  readonly stored: number
  readonly wanted: number
  readonly changesSchema: boolean
}

/** Reads the relations that the file owns into the tally. */
export async function compare(
  db: Clove,
  shape: Shape,
  tally: Tally,
  signal: AbortSignal,
  onRead: () => void,
): Promise<Difference> {
  const schema = await readStoredSchema(db)
  const changesSchema = formatSchema(shape.addedTo(schema)) !== formatSchema(schema)
  for (const [resourceType, relation] of shape.ownedIn(schema)) {
    for await (const { resource, subject, caveat, expiresAt } of db.read(
      { resourceType, relation },
      { consistency: 'fully_consistent', signal },
    )) {
      tally.found(`${resource}#${relation}@${subject}`, !caveat && !expiresAt)
      onRead()
    }
  }
  return {
    missing: tally.count('missing'),
    surplus: tally.count('surplus'),
    stored: tally.count('stored'),
    wanted: tally.count('wanted'),
    changesSchema,
  }
}

export function deletesTooMuch({ surplus, stored, wanted }: Difference, mostShare: number): boolean {
  return surplus > stored * mostShare && (surplus > FEW || wanted === 0)
}

/** One atomic write if the difference fits in one. Otherwise revocations go first, and a later run finishes a broken one. */
export async function write(
  db: Clove,
  tally: Tally,
  { missing, surplus }: Difference,
  signal: AbortSignal,
  onWritten: (count: number) => void,
): Promise<void> {
  const [deletions, touches] = [tally.batches('surplus', MOST_UPDATES), tally.batches('missing', MOST_UPDATES)]
  if (missing + surplus === 0) return
  if (missing + surplus <= MOST_UPDATES)
    return void (await db.write({ delete: [...deletions].flat(), touch: [...touches].flat() }, { signal }))
  for (const [operation, batches] of [
    ['delete', deletions],
    ['touch', touches],
  ] as const) {
    for (const lines of batches) {
      await db.write({ [operation]: lines }, { signal })
      onWritten(lines.length)
    }
  }
}
