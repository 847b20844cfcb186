// The first half of a sync run. For each resource type, it lists the resources, and then runs the entitlement and grant
// queries against them. It writes nothing to Clove; reconcile.ts does that once this has succeeded.

import type { CelInput } from '../../../cel/dialects/sync/index.js'
import type { Expression, Resource, Scope } from '../file/expression.js'
import type { QueryTemplate } from '../file/query.js'
import type { MappedQuery, ResourceType, SyncFile } from '../file/sync-file.js'
import type { ImpliedSchema } from '../implied-schema.js'
import type { RelationshipDiff } from '../relationship-diff.js'
import type { Sources } from '../sources/open.js'
import type { Row } from '../sources/rows.js'
import { type PageLimits, type RowConsumer, readRows } from './paging.js'
import { encodeValue, RowMapper } from './row-mapper.js'

const MAX_RESOURCES = 5_000_000

export interface ReadContext {
  readonly sources: Sources
  readonly limits: PageLimits
  readonly onRow: () => void
}

interface ListedResource {
  /** The resource as `type:id`. */
  readonly object: string
  /** The value of `resource` in expressions. */
  readonly resource: Resource
}

/** Runs a query in each database that it applies to, and adds the `database` column if `connect.databases` is set. */
async function runQuery(
  { sources, limits, onRow }: ReadContext,
  query: QueryTemplate,
  resource: Resource | undefined,
  consume: RowConsumer,
): Promise<void> {
  for (const [database, source] of query.isClusterScoped
    ? ([[undefined, sources.cluster]] as const)
    : sources.databases) {
    const consumeRow = (row: Row): number => {
      onRow()
      return consume(database === undefined || row.has('database') ? row : row.set('database', database))
    }
    await readRows(source, query, resource, limits, consumeRow).catch((error) =>
      Promise.reject(sources.toSourceError(query.at, error)),
    )
  }
}

/** Returns a resource's `profile`. Its values are text, and a NULL value is left out. */
function evaluateProfile(expressions: ReadonlyMap<string, Expression>, scope: Scope): Map<string, string> {
  return new Map(
    [...expressions].flatMap(([key, each]) => (each.value(scope) === null ? [] : [[key, each.text(scope)] as const])),
  )
}

/**
 * Returns a type's resources, keyed by their ids in the source. If several rows have one id, the first counts. For a
 * type without entitlement or grant queries, the ids are only validated and the result is empty.
 */
async function listResources(context: ReadContext, type: ResourceType): Promise<Map<string, ListedResource>> {
  const { query, id: idExpression, displayName, profile } = type.list
  const isNeeded = type.entitlements !== undefined || type.grants.length > 0
  const resources = new Map<string, ListedResource>()
  await runQuery(context, query, undefined, (cols) => {
    const id = idExpression.text({ cols })
    const object = `${type.name}:${encodeValue(idExpression, id)}`
    if (!isNeeded || resources.has(id)) return 0
    if (resources.size === MAX_RESOURCES)
      throw query.at.error(`a type with grants may have at most ${MAX_RESOURCES} resources`)
    const resource = new Map<string, CelInput>([
      ['ID', id],
      ['Type', type.id],
      ['DisplayName', displayName.value({ cols }) === null ? '' : displayName.text({ cols })],
      ['profile', profile.size > 0 ? evaluateProfile(profile, { cols }) : (profile as ReadonlyMap<string, never>)],
    ])
    resources.set(id, { object, resource })
    return 0
  })
  return resources
}

/** Applies each entry to each row, for each resource. A query that is the same for every resource runs only once. */
async function mapRows<Entry extends { readonly skipIf?: Expression }>(
  context: ReadContext,
  { query, entries }: MappedQuery<Entry>,
  resources: ReadonlyMap<string, ListedResource>,
  mapEntry: (entry: Entry, scope: Scope, object: string) => number,
): Promise<void> {
  function apply(entry: Entry, cols: Row, { resource, object }: ListedResource): number {
    const scope = { cols, resource }
    return entry.skipIf?.isTrue(scope) ? 0 : mapEntry(entry, scope, object)
  }
  if (query.usesResource) {
    for (const listedResource of resources.values())
      await runQuery(context, query, listedResource.resource, (cols) =>
        entries.reduce((bytes, entry) => bytes + apply(entry, cols, listedResource), 0),
      )
    return
  }
  if (resources.size === 0) return
  const resourceIdFilters = entries.map(({ skipIf }) => skipIf?.compileResourceIdFilter())
  await runQuery(context, query, undefined, (cols) => {
    let bytes = 0
    for (const [index, entry] of entries.entries()) {
      const candidates = resourceIdFilters[index]?.(cols)?.map((id) => resources.get(id)) ?? resources.values()
      for (const listedResource of candidates) if (listedResource) bytes += apply(entry, cols, listedResource)
    }
    return bytes
  })
}

/**
 * Adds everything that the source produces to `impliedSchema` and `diff`. It throws on any failure, and both are then
 * incomplete and must not be used (see reconcile.ts).
 */
export async function readSource(
  file: SyncFile,
  context: ReadContext,
  impliedSchema: ImpliedSchema,
  diff: RelationshipDiff,
): Promise<void> {
  for (const type of file.types) {
    const [resources, mapper] = [await listResources(context, type), new RowMapper(type, impliedSchema, diff)]
    if (type.entitlements)
      await mapRows(context, type.entitlements, resources, (entry, scope) => mapper.mapEntitlement(entry, scope))
    for (const grants of type.grants)
      await mapRows(context, grants, resources, (entry, scope, object) => mapper.mapGrant(entry, scope, object))
  }
  diff.applyCopies()
}
