import type { CelInput } from '@bufbuild/cel'
import type { Expression, Resource, Scope } from '../file/expression.js'
import type { Query } from '../file/query.js'
import type { Mapped, ResourceType, SyncFile } from '../file/sync-file.js'
import { encoded, Mapper } from './row-mapper.js'
import { type Consume, type PageLimits, readRows } from './paging.js'
import type { Shape } from '../implied-schema.js'
import type { Sources } from '../sources/open.js'
import type { Row } from '../sources/rows.js'
import type { Tally } from '../relationship-diff.js'

const MOST_RESOURCES = 5_000_000

export interface Reading {
  readonly sources: Sources
  readonly limits: PageLimits
  readonly onRow: () => void
}

interface Listed {
  /** As `type:id`. */
  readonly object: string
  readonly resource: Resource
}

async function run(
  { sources, limits, onRow }: Reading,
  query: Query,
  resource: Resource | undefined,
  consume: Consume,
): Promise<void> {
  for (const [database, source] of query.onCluster ? ([[undefined, sources.cluster]] as const) : sources.each) {
    const each = (row: Row): number => {
      onRow()
      return consume(database === undefined || row.has('database') ? row : row.set('database', database))
    }
    await readRows(source, query, resource, limits, each).catch((error) =>
      Promise.reject(sources.failure(query.at, error)),
    )
  }
}

/** A profile's values are text, and one that is NULL is left out. */
function profileOf(expressions: ReadonlyMap<string, Expression>, scope: Scope): Map<string, string> {
  return new Map(
    [...expressions].flatMap(([key, each]) => (each.value(scope) === null ? [] : [[key, each.text(scope)] as const])),
  )
}

/** By the id in the source. Of rows with one id, the first counts. Only a type with entitlements or grants keeps any. */
async function listResources(reading: Reading, type: ResourceType): Promise<Map<string, Listed>> {
  const { query, id: idOf, displayName, profile } = type.list
  const isNeeded = type.entitlements !== undefined || type.grants.length > 0
  const listed = new Map<string, Listed>()
  await run(reading, query, undefined, (cols) => {
    const id = idOf.text({ cols })
    const object = `${type.name}:${encoded(idOf, id)}`
    if (!isNeeded || listed.has(id)) return 0
    if (listed.size === MOST_RESOURCES)
      throw query.at.error(`a type with grants may have at most ${MOST_RESOURCES} resources`)
    const resource = new Map<string, CelInput>([
      ['ID', id],
      ['Type', type.id],
      ['DisplayName', displayName.value({ cols }) === null ? '' : displayName.text({ cols })],
      ['profile', profile.size > 0 ? profileOf(profile, { cols }) : (profile as ReadonlyMap<string, never>)],
    ])
    listed.set(id, { object, resource })
    return 0
  })
  return listed
}

/** Applies each entry to each row, for each resource. A query that is the same for every resource runs only once. */
async function map<Entry extends { readonly skipIf?: Expression }>(
  reading: Reading,
  { query, entries }: Mapped<Entry>,
  listed: ReadonlyMap<string, Listed>,
  make: (entry: Entry, scope: Scope, object: string) => number,
): Promise<void> {
  function apply(entry: Entry, cols: Row, { resource, object }: Listed): number {
    const scope = { cols, resource }
    return entry.skipIf?.holds(scope) ? 0 : make(entry, scope, object)
  }
  if (query.usesResource) {
    for (const one of listed.values())
      await run(reading, query, one.resource, (cols) =>
        entries.reduce((bytes, entry) => bytes + apply(entry, cols, one), 0),
      )
    return
  }
  if (listed.size === 0) return
  const narrowers = entries.map(({ skipIf }) => skipIf?.onlyResourceIds())
  await run(reading, query, undefined, (cols) => {
    let bytes = 0
    for (const [index, entry] of entries.entries()) {
      const candidates = narrowers[index]?.(cols)?.map((id) => listed.get(id)) ?? listed.values()
      for (const one of candidates) if (one) bytes += apply(entry, cols, one)
    }
    return bytes
  })
}

/** Fills `shape` and `tally` with all that the source says. Any failure is thrown, so a part is never taken for the whole. */
export async function readSource(file: SyncFile, reading: Reading, shape: Shape, tally: Tally): Promise<void> {
  for (const type of file.types) {
    const [listed, mapper] = [await listResources(reading, type), new Mapper(type, shape, tally)]
    if (type.entitlements)
      await map(reading, type.entitlements, listed, (entry, scope) => mapper.entitlement(entry, scope))
    for (const grants of type.grants)
      await map(reading, grants, listed, (entry, scope, object) => mapper.grant(entry, scope, object))
  }
  tally.makeCopies()
}
