import { createHash } from 'node:crypto'
import { mkdir, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { onDisk } from '../backup/file-io.js'
import { quote } from '../model/errors.js'
import { canonicalJson } from '../model/json.js'
import type { Relationship, Update } from '../model/relationship.js'
import { formatKey } from '../model/relationship-text.js'
import { withProgress } from '../cli/backup/input.js'
import type { Head, Remote } from '../backup/operations/remote-server.js'
import { Partitions } from './partitions.js'
import { schemaDifferences } from './schemas.js'

const RELATIONSHIPS_PER_PARTITION = 50_000
const MOST_NAMED = 20
/** How far a server's clock may be ahead of ours. */
const CLOCK_SKEW_MS = 5000

export interface Side extends Head {
  readonly server: Remote
  /** Applied in order on top of the snapshot. */
  readonly laterUpdates?: readonly Update[]
}

export interface Verdict {
  /** On the source. */
  readonly relationships: number
  readonly differences: number
  /** The first few of them. */
  readonly named: readonly string[]
}

export interface Verification {
  /** Is made, and removed with all that it holds. */
  readonly scratchFolder: string
  /** At least the number of the source's relationships; it sets the number of partitions. */
  readonly expected: number
  readonly pageLimit?: number
}

/** Compares two snapshots, in whatever order each server exports its own. */
export async function verify(source: Side, target: Side, options: Verification): Promise<Verdict> {
  const { scratchFolder: folder, expected, pageLimit } = options
  const clear = (): Promise<void> => onDisk(folder, () => rm(folder, { recursive: true, force: true }))
  await clear()
  await onDisk(folder, () => mkdir(folder, { mode: 0o700 }))
  const count = Math.floor(expected / RELATIONSHIPS_PER_PARTITION) + 1
  const [ofSource, ofTarget] = ['source', 'target'].map((name) => new Partitions(join(folder, name), count))
  try {
    const relationships = await spread(source, ofSource, 'source', pageLimit)
    await spread(target, ofTarget, 'target', pageLimit)
    const named: string[] = []
    let differences = 0
    const report = (difference: string): void => {
      if (differences++ < MOST_NAMED) named.push(difference)
    }
    for (const place of schemaDifferences(source.schema, target.schema)) report(`the schemas differ in ${place}`)
    // Expiry goes by the clock, not the revision, so one export may list what had expired by the time of the other.
    const horizonSeconds = (Date.now() + CLOCK_SKEW_MS) / 1000
    const lasts = (traits: string): boolean => !(Number.parseInt(traits, 10) <= horizonSeconds)
    for (let index = 0; index < count; index++) {
      const unmatched = new Map<string, string>()
      await ofSource.forEach(index, (key, traits) => unmatched.set(key, traits))
      await ofTarget.forEach(index, (key, traits) => {
        const wanted = unmatched.get(key)
        unmatched.delete(key)
        if (wanted === undefined ? lasts(traits) : wanted !== traits)
          report(`${wanted === undefined ? 'only on the target' : 'another caveat or expiry'}: ${quote(key)}`)
      })
      for (const [key, traits] of unmatched) if (lasts(traits)) report(`only on the source: ${quote(key)}`)
    }
    return { relationships, differences, named }
  } finally {
    await clear()
  }
}

function spread(side: Side, into: Partitions, name: string, pageLimit?: number): Promise<number> {
  return withProgress(`relationships read from the ${name} to verify`, async (progress) => {
    const later = new Map(side.laterUpdates?.map((update) => [formatKey(update.relationship), update]))
    const add = (rows: [key: string, traits: string][]): Promise<void> => {
      progress.add(rows.length)
      return into.add(rows)
    }
    for await (const { relationships } of side.server.pages(side.revision, { pageLimit }))
      await add(relationships.map(rowOf).filter(([key]) => !later.has(key)))
    await add(
      [...later.values()].filter(({ operation }) => operation !== 'delete').map((each) => rowOf(each.relationship)),
    )
    await into.flush()
    return progress.count
  })
}

const rowOf = (relationship: Relationship): [string, string] => [formatKey(relationship), traitsOf(relationship)]

/** The expiry, to the microsecond that SQL databases keep, and a digest of the caveat, whose context may be secret. */
function traitsOf({ expiresAt, caveat }: Relationship): string {
  const expiry = expiresAt ? `${expiresAt.seconds}+${Math.floor(expiresAt.nanos / 1000)}` : 'never'
  if (!caveat) return expiry
  return `${expiry} ${createHash('sha256')
    .update(canonicalJson([caveat.name, caveat.context ?? {}]))
    .digest('base64')}`
}
