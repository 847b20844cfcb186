// Handlers for the methods that describe the schema: ReflectSchema, DiffSchema, ComputablePermissions and
// DependentRelations. They are unrelated to gRPC server reflection, which is in src/server/standard.

import { v1 } from '@authzed/authzed-node'
import type { Engine } from '../../engine/engine.js'
import { runSliced, throwIfCancelled } from '../../engine/scheduler.js'
import type { Coroutine } from '../../model/concurrency/coroutine.js'
import { CloveError, quote } from '../../model/errors.js'
import { compileUnchecked } from '../../schema/compile.js'
import { type Difference, diffSchemas } from '../../schema/diff.js'
import { sortedValues } from '../../schema/print/format.js'
import { membersUsedBy, membersUsing, requireMemberRef } from '../../schema/reachability.js'
import type { Definition, Schema } from '../../schema/schema.js'
import type { Member } from '../../schema/syntax/ast.js'
import type { Decoded, Encodable } from '../codec.js'
import { fromConsistency } from '../convert/from-wire.js'
import { toCaveat, toDefinition, toDiff, toReference } from '../convert/schema-reflection.js'
import { type ApiCall, defineMethod, type Method } from '../method.js'

type SchemaFilter = Decoded<v1.ReflectionSchemaFilter>

const MAX_FILTERS = 1000
/** Each changed subject type repeats all the types of its relation, so a diff can be quadratic in its input. */
const MAX_DIFF_SUBJECT_TYPES = 100_000

/** Builds a handler that runs `compute`, in time slices, on the schema that the request's consistency selects. */
function schemaHandler<In extends { readonly consistency?: Decoded<v1.Consistency | undefined> }, Out>(
  compute: (schema: Schema, request: In) => Coroutine<Out>,
): (engine: Engine, request: In, call: ApiCall) => Promise<Out & { readAt: v1.ZedToken }> {
  return async (engine, request, call) => {
    const { value, token } = await engine.schema(fromConsistency(request.consistency))
    return { ...(await runSliced(compute(value, request), () => throwIfCancelled(call))), readAt: { token } }
  }
}

function findFilterProblem(filter: SchemaFilter): string | undefined {
  const { optionalDefinitionNameFilter: definition, optionalRelationNameFilter: relation } = filter
  const { optionalCaveatNameFilter: caveat, optionalPermissionNameFilter: permission } = filter
  if (definition && caveat) return 'cannot name both a definition and a caveat'
  if (relation && permission) return 'cannot name both a relation and a permission'
  return (relation || permission) && !definition ? 'that names a relation or permission needs a definition' : undefined
}

/**
 * Returns the members that `filters` select from a definition that they all match. A filter on relation names leaves
 * out no permission, and a filter on permission names leaves out no relation.
 */
function selectedMembers({ members }: Definition, filters: readonly SchemaFilter[]): Member[] {
  const prefixes = {
    relation: filters.map((filter) => filter.optionalRelationNameFilter).filter(Boolean),
    permission: filters.map((filter) => filter.optionalPermissionNameFilter).filter(Boolean),
  }
  const selectsAllMembers = filters.length > prefixes.relation.length + prefixes.permission.length
  return [...members.values()].filter(
    ({ kind, name }) =>
      selectsAllMembers || prefixes[kind].length === 0 || prefixes[kind].some((prefix) => name.text.startsWith(prefix)),
  )
}

const reflectSchema = schemaHandler(function* (
  schema,
  { optionalFilters: filters }: Decoded<v1.ReflectSchemaRequest>,
): Coroutine<Encodable<v1.ReflectSchemaResponse>> {
  if (filters.length > MAX_FILTERS) throw new CloveError('invalid_argument', `more than ${MAX_FILTERS} schema filters`)
  for (const filter of filters) {
    const problem = findFilterProblem(filter)
    if (problem)
      throw new CloveError('invalid_filter', `a schema filter ${problem}`, { filter: JSON.stringify(filter) })
  }
  const definitions: Encodable<v1.ReflectionDefinition>[] = []
  for (const definition of sortedValues(schema.definitions)) {
    yield
    const matching = filters.filter(
      (filter) => !filter.optionalCaveatNameFilter && definition.name.startsWith(filter.optionalDefinitionNameFilter),
    )
    if (filters.length > 0 && matching.length === 0) continue
    definitions.push(toDefinition(definition, selectedMembers(definition, matching)))
  }
  const selectsCaveat = (name: string): boolean =>
    filters.length === 0 ||
    filters.some((filter) => !filter.optionalDefinitionNameFilter && name.startsWith(filter.optionalCaveatNameFilter))
  const caveats = sortedValues(schema.caveats).filter(({ name }) => selectsCaveat(name))
  return { definitions, caveats: caveats.map(toCaveat) }
})

const diffSchema = schemaHandler(function* (
  schema,
  { comparisonSchema }: Decoded<v1.DiffSchemaRequest>,
): Coroutine<Encodable<v1.DiffSchemaResponse>> {
  const differences = yield* diffSchemas(schema, yield* compileUnchecked(comparisonSchema))
  const repeatedTypeCount = (each: Difference): number => (each.of === 'subject type' ? each.member.allowed.length : 0)
  if (differences.reduce((sum, each) => sum + repeatedTypeCount(each), 0) > MAX_DIFF_SUBJECT_TYPES) {
    throw new CloveError('resource_exhausted', `the diff would list more than ${MAX_DIFF_SUBJECT_TYPES} subject types`)
  }
  return { diffs: differences.map(toDiff) }
})

const computablePermissions = schemaHandler(function* (schema, request: Decoded<v1.ComputablePermissionsRequest>) {
  const { definitionName, relationName, optionalDefinitionNameFilter: prefix } = request
  const dependents = yield* membersUsing(schema, definitionName, relationName)
  return { permissions: dependents.filter(({ definition }) => definition.name.startsWith(prefix)).map(toReference) }
})

const dependentRelations = schemaHandler(function* (schema, request: Decoded<v1.DependentRelationsRequest>) {
  const { definitionName, permissionName } = request
  const root = requireMemberRef(schema, definitionName, permissionName)
  if (root.member.kind !== 'permission') {
    throw new CloveError('not_a_permission', `${quote(permissionName)} is a relation, not a permission`, {
      definition_name: definitionName,
      relation_or_permission_name: permissionName,
      relationName: permissionName,
    })
  }
  return { relations: (yield* membersUsedBy(schema, root)).map(toReference) }
})

const service = v1.SchemaService

/** Builds the deprecated `Experimental…` version of a method. Its messages differ only in their names. */
function toExperimentalMethod(original: Method): Method {
  const name = `Experimental${original.info.name}` as 'ExperimentalReflectSchema'
  const messages = [v1[`${name}Request`], v1[`${name}Response`]] as const
  return defineMethod(
    'unary',
    { service: v1.ExperimentalService, name, messages },
    original.handle as typeof reflectSchema,
  )
}

export const SCHEMA_REFLECTION_METHODS: readonly Method[] = [
  defineMethod(
    'unary',
    { service, name: 'ReflectSchema', messages: [v1.ReflectSchemaRequest, v1.ReflectSchemaResponse] },
    reflectSchema,
  ),
  defineMethod(
    'unary',
    { service, name: 'DiffSchema', messages: [v1.DiffSchemaRequest, v1.DiffSchemaResponse] },
    diffSchema,
  ),
  defineMethod(
    'unary',
    {
      service,
      name: 'ComputablePermissions',
      messages: [v1.ComputablePermissionsRequest, v1.ComputablePermissionsResponse],
    },
    computablePermissions,
  ),
  defineMethod(
    'unary',
    { service, name: 'DependentRelations', messages: [v1.DependentRelationsRequest, v1.DependentRelationsResponse] },
    dependentRelations,
  ),
].flatMap((original) => [original, toExperimentalMethod(original)])
