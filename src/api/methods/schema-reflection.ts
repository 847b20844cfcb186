import { v1 } from '@authzed/authzed-node'
import { drive, throwIfAbandoned } from '../../engine/scheduler.js'
import type { Engine } from '../../engine/engine.js'
import { CloveError, quote } from '../../model/errors.js'
import type { Work } from '../../model/concurrency/coroutine.js'
import { compilingUnchecked } from '../../schema/compile.js'
import { type Difference, diffSchemas } from '../../schema/diff.js'
import { sortedValues } from '../../schema/print/format.js'
import { membersUsedBy, membersUsing, requireMemberRef } from '../../schema/reachability.js'
import type { Definition, Schema } from '../../schema/schema.js'
import type { Member } from '../../schema/syntax/ast.js'
import type { Decoded, Encodable } from '../codec.js'
import { fromConsistency } from '../convert/from-wire.js'
import { type ApiCall, type Method, method } from '../method.js'
import { toCaveat, toDefinition, toDiff, toReference } from '../convert/schema-reflection.js'

type SchemaFilter = Decoded<v1.ReflectionSchemaFilter>

const MOST_FILTERS = 1000
/** Each change of a subject type repeats all the types of its relation, so a diff can be quadratic in its input. */
const MOST_DIFF_SUBJECT_TYPES = 100_000

/** Makes a handler from work on the schema that a request's consistency selects. */
function onSchema<In extends { readonly consistency?: Decoded<v1.Consistency | undefined> }, Out>(
  answer: (schema: Schema, request: In) => Work<Out>,
): (engine: Engine, request: In, call: ApiCall) => Promise<Out & { readAt: v1.ZedToken }> {
  return async (engine, request, call) => {
    const { value, token } = await engine.schema(fromConsistency(request.consistency))
    return { ...(await drive(answer(value, request), () => throwIfAbandoned(call))), readAt: { token } }
  }
}

function faultOf(filter: SchemaFilter): string | undefined {
  const { optionalDefinitionNameFilter: definition, optionalRelationNameFilter: relation } = filter
  const { optionalCaveatNameFilter: caveat, optionalPermissionNameFilter: permission } = filter
  if (definition && caveat) return 'cannot name both a definition and a caveat'
  if (relation && permission) return 'cannot name both a relation and a permission'
  return (relation || permission) && !definition ? 'that names a relation or permission needs a definition' : undefined
}

/** Of a definition that `filters` match. A filter on relations leaves the permissions whole, and the other way round. */
function selectedMembers({ members }: Definition, filters: readonly SchemaFilter[]): Member[] {
  const prefixes = {
    relation: filters.map((filter) => filter.optionalRelationNameFilter).filter(Boolean),
    permission: filters.map((filter) => filter.optionalPermissionNameFilter).filter(Boolean),
  }
  const wantsWhole = filters.length > prefixes.relation.length + prefixes.permission.length
  return [...members.values()].filter(
    ({ kind, name }) =>
      wantsWhole || prefixes[kind].length === 0 || prefixes[kind].some((prefix) => name.text.startsWith(prefix)),
  )
}

const reflectSchema = onSchema(function* (
  schema,
  { optionalFilters: filters }: Decoded<v1.ReflectSchemaRequest>,
): Work<Encodable<v1.ReflectSchemaResponse>> {
  if (filters.length > MOST_FILTERS)
    throw new CloveError('invalid_argument', `more than ${MOST_FILTERS} schema filters`)
  for (const filter of filters) {
    const fault = faultOf(filter)
    if (fault) throw new CloveError('invalid_filter', `a schema filter ${fault}`, { filter: JSON.stringify(filter) })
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

const diffSchema = onSchema(function* (
  schema,
  { comparisonSchema }: Decoded<v1.DiffSchemaRequest>,
): Work<Encodable<v1.DiffSchemaResponse>> {
  const differences = yield* diffSchemas(schema, yield* compilingUnchecked(comparisonSchema))
  const repeated = (each: Difference): number => (each.of === 'subject type' ? each.member.allowed.length : 0)
  if (differences.reduce((sum, each) => sum + repeated(each), 0) > MOST_DIFF_SUBJECT_TYPES) {
    throw new CloveError('resource_exhausted', `the diff would list more than ${MOST_DIFF_SUBJECT_TYPES} subject types`)
  }
  return { diffs: differences.map(toDiff) }
})

const computablePermissions = onSchema(function* (schema, request: Decoded<v1.ComputablePermissionsRequest>) {
  const { definitionName, relationName, optionalDefinitionNameFilter: prefix } = request
  const users = yield* membersUsing(schema, definitionName, relationName)
  return { permissions: users.filter(({ definition }) => definition.name.startsWith(prefix)).map(toReference) }
})

const dependentRelations = onSchema(function* (schema, request: Decoded<v1.DependentRelationsRequest>) {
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

/** The deprecated twin of a method, whose messages differ in their names alone. */
function twinOf(original: Method): Method {
  const name = `Experimental${original.info.name}` as 'ExperimentalReflectSchema'
  const messages = [v1[`${name}Request`], v1[`${name}Response`]] as const
  return method('unary', { service: v1.ExperimentalService, name, messages }, original.handle as typeof reflectSchema)
}

export const REFLECTION_METHODS: readonly Method[] = [
  method(
    'unary',
    { service, name: 'ReflectSchema', messages: [v1.ReflectSchemaRequest, v1.ReflectSchemaResponse] },
    reflectSchema,
  ),
  method('unary', { service, name: 'DiffSchema', messages: [v1.DiffSchemaRequest, v1.DiffSchemaResponse] }, diffSchema),
  method(
    'unary',
    {
      service,
      name: 'ComputablePermissions',
      messages: [v1.ComputablePermissionsRequest, v1.ComputablePermissionsResponse],
    },
    computablePermissions,
  ),
  method(
    'unary',
    { service, name: 'DependentRelations', messages: [v1.DependentRelationsRequest, v1.DependentRelationsResponse] },
    dependentRelations,
  ),
].flatMap((original) => [original, twinOf(original)])
