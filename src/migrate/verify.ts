// Step 5 of a migration (see migrate.ts): compares the schemas of two snapshots by meaning, and their relationships by
// key, caveat and expiry. The relationships are exported to partitions on disk, and compared one partition at
// a time.

import { createHash } from 'node:crypto'
import { mkdir, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { withFileErrors } from '../backup/file-io.js'
import { type ProgressOptions, withSilentProgress } from '../backup/operations/progress.js'
import type { RemoteServer, SchemaAtHead } from '../backup/operations/remote-server.js'
import { quote } from '../model/errors.js'
import { canonicalJson } from '../model/json.js'
import type { Relationship, Update } from '../model/relationship.js'
import { formatKey } from '../model/relationship-text.js'
import { Partitions } from './partitions.js'
import { schemaDifferences } from './schemas.js'

const RELATIONSHIPS_PER_PARTITION = 50_000
const MAX_EXAMPLES = 20
/** How far a server's clock may be ahead of ours. */
const CLOCK_SKEW_MS = 5000

export interface Snapshot extends SchemaAtHead {
  readonly server: RemoteServer
  /** Applied in order on top of the snapshot. */
  readonly laterUpdates?: readonly Update[]
}

export interface VerifyResult {
  /** The number of relationships on the source. */
  readonly relationships: number
  readonly differences: number
  /** Descriptions of the first few differences. */
  readonly examples: readonly string[]
}

export interface VerifyOptions extends ProgressOptions {
  /** The folder is created, and afterwards removed with everything in it. */
  readonly scratchFolder: string
  /** An upper bound on the source's relationships, which sets the number of partitions. */
  readonly maxRelationships: number
  readonly pageLimit?: number
}

/** Compares two snapshots, in whatever order each server exports its own. */
export async function verifySnapshots(
  source: Snapshot,
  target: Snapshot,
  options: VerifyOptions,
): Promise<VerifyResult> {
  const { scratchFolder: folder, maxRelationships } = options
  const clear = (): Promise<void> => withFileErrors(folder, () => rm(folder, { recursive: true, force: true }))
  await clear()
  await withFileErrors(folder, () => mkdir(folder, { mode: 0o700 }))
  const count = Math.floor(maxRelationships / RELATIONSHIPS_PER_PARTITION) + 1
  const [sourceRows, targetRows] = ['source', 'target'].map((name) => new Partitions(join(folder, name), count))
  try {
    const relationships = await exportToPartitions(source, sourceRows, 'source', options)
    await exportToPartitions(target, targetRows, 'target', options)
    const examples: string[] = []
    let differences = 0
    const report = (difference: string): void => {
      if (differences++ < MAX_EXAMPLES) examples.push(difference)
    }
    for (const location of schemaDifferences(source.schema, target.schema)) report(`the schemas differ in ${location}`)
    // Expiry depends on the clock and not on the revision, so one export may list a relationship that had expired by
    // the time of the other. A relationship on only one side is therefore a difference only if it expires after this
    // horizon.
    const horizonSeconds = (Date.now() + CLOCK_SKEW_MS) / 1000
    // `formatTraits` puts the expiry's seconds first, or `never`, which parses as NaN and so counts as unexpired.
    const isUnexpired = (traits: string): boolean => !(Number.parseInt(traits, 10) <= horizonSeconds)
    for (let index = 0; index < count; index++) {
      const unmatched = new Map<string, string>()
      await sourceRows.forEach(index, (key, traits) => unmatched.set(key, traits))
      await targetRows.forEach(index, (key, traits) => {
        const sourceTraits = unmatched.get(key)
        unmatched.delete(key)
        if (sourceTraits === undefined ? isUnexpired(traits) : sourceTraits !== traits)
          report(`${sourceTraits === undefined ? 'only on the target' : 'another caveat or expiry'}: ${quote(key)}`)
      })
      for (const [key, traits] of unmatched) if (isUnexpired(traits)) report(`only on the source: ${quote(key)}`)
    }
    return { relationships, differences, examples }
  } finally {
    await clear()
  }
}

function exportToPartitions(
  snapshot: Snapshot,
  into: Partitions,
  label: string,
  options: VerifyOptions,
): Promise<number> {
  const { pageLimit, withProgress = withSilentProgress } = options
  return withProgress(`relationships read from the ${label} to verify`, async (progress) => {
    const later = new Map(snapshot.laterUpdates?.map((update) => [formatKey(update.relationship), update]))
    const add = (rows: [key: string, traits: string][]): Promise<void> => {
      progress.add(rows.length)
      return into.add(rows)
    }
    for await (const { relationships } of snapshot.server.exportPages(snapshot.revision, { pageLimit }))
      await add(relationships.map(toRow).filter(([key]) => !later.has(key)))
    await add(
      [...later.values()].filter(({ operation }) => operation !== 'delete').map((each) => toRow(each.relationship)),
    )
    await into.flush()
    return progress.count
  })
}

const toRow = (relationship: Relationship): [string, string] => [formatKey(relationship), formatTraits(relationship)]

/**
 * Formats the expiry, to the microsecond that SQL databases keep, and the caveat. The caveat is hashed, because its
 * context may be secret and the result goes to disk.
 */
function formatTraits({ expiresAt, caveat }: Relationship): string {
  const expiry = expiresAt ? `${expiresAt.seconds}+${Math.floor(expiresAt.nanos / 1000)}` : 'never'
  if (!caveat) return expiry
  return `${expiry} ${createHash('sha256')
    .update(canonicalJson([caveat.name, caveat.context ?? {}]))
    .digest('base64')}`
}
