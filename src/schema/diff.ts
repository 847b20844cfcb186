// Compares two compiled schemas, for the DiffSchema API, `clove schema diff` and the verification of a migration.

import { formatParameterType, type ParameterType } from '../caveat/parameter-type.js'
import type { Coroutine } from '../model/concurrency/coroutine.js'
import { formatComments, formatExpr } from './print/format.js'
import type { CaveatDefinition, Definition, Schema } from './schema.js'
import { shapeKey, shapeOfAllowed } from './subject-shape.js'
import type { AllowedType, Member, Relation } from './syntax/ast.js'

type Edit = 'added' | 'removed' | 'comment'

/** One change. It holds the old version of an item that was removed, and the new version of any other item. */
export type Difference =
  | { readonly of: 'definition'; readonly edit: Edit; readonly definition: Definition }
  | {
      readonly of: 'member'
      readonly edit: Edit | 'expression'
      readonly definition: Definition
      readonly member: Member
    }
  | {
      readonly of: 'subject type'
      readonly edit: 'added' | 'removed'
      readonly definition: Definition
      readonly member: Relation
      readonly allowed: AllowedType
    }
  | { readonly of: 'caveat'; readonly edit: Edit | 'expression'; readonly caveat: CaveatDefinition }
  | {
      readonly of: 'parameter'
      readonly edit: 'added' | 'removed' | 'type'
      readonly caveat: CaveatDefinition
      readonly name: string
      readonly type: ParameterType
      readonly previousType?: ParameterType
    }

/** Returns every difference, first those of definitions and then those of caveats. */
export function* diffSchemas(before: Schema, after: Schema): Coroutine<Difference[]> {
  const differences: Difference[] = []
  const definitions = matchByKey(before.definitions, after.definitions)
  for (const definition of definitions.added) differences.push({ of: 'definition', edit: 'added', definition })
  for (const definition of definitions.removed) differences.push({ of: 'definition', edit: 'removed', definition })
  for (const [previous, current] of definitions.kept) {
    for (const difference of diffDefinitions(previous, current)) differences.push(difference)
    yield
  }
  const caveats = matchByKey(before.caveats, after.caveats)
  for (const caveat of caveats.added) differences.push({ of: 'caveat', edit: 'added', caveat })
  for (const caveat of caveats.removed) differences.push({ of: 'caveat', edit: 'removed', caveat })
  for (const [previous, current] of caveats.kept)
    for (const difference of diffCaveats(previous, current)) differences.push(difference)
  return differences
}

function matchByKey<T>(
  before: ReadonlyMap<string, T>,
  after: ReadonlyMap<string, T>,
): { added: T[]; removed: T[]; kept: (readonly [T, T])[] } {
  const onlyIn = (one: ReadonlyMap<string, T>, other: ReadonlyMap<string, T>): T[] =>
    [...one].filter(([key]) => !other.has(key)).map(([, value]) => value)
  const kept = [...after].flatMap(([key, current]) => {
    const previous = before.get(key)
    return previous === undefined ? [] : [[previous, current] as const]
  })
  return { added: onlyIn(after, before), removed: onlyIn(before, after), kept }
}

function commentsDiffer(previous: { comments: readonly string[] }, current: { comments: readonly string[] }): boolean {
  return formatComments(previous.comments) !== formatComments(current.comments)
}

function* diffDefinitions(before: Definition, definition: Definition): Generator<Difference> {
  if (commentsDiffer(before, definition)) yield { of: 'definition', edit: 'comment', definition }
  // The key includes the kind, so a relation that became a permission counts as one removal and one addition.
  const byKind = ({ members }: Definition): Map<string, Member> =>
    new Map([...members].map(([name, member]) => [`${member.kind} ${name}`, member]))
  const { added, removed, kept } = matchByKey(byKind(before), byKind(definition))
  for (const member of removed) yield { of: 'member', edit: 'removed', definition, member }
  for (const member of added) yield { of: 'member', edit: 'added', definition, member }
  for (const [previous, member] of kept) {
    if (
      previous.kind === 'permission' &&
      member.kind === 'permission' &&
      formatExpr(previous.expr) !== formatExpr(member.expr)
    ) {
      yield { of: 'member', edit: 'expression', definition, member }
    }
    if (commentsDiffer(previous, member)) yield { of: 'member', edit: 'comment', definition, member }
    if (previous.kind !== 'relation' || member.kind !== 'relation') continue
    const types = matchByKey(byShape(previous), byShape(member))
    for (const allowed of types.removed) yield { of: 'subject type', edit: 'removed', definition, member, allowed }
    for (const allowed of types.added) yield { of: 'subject type', edit: 'added', definition, member, allowed }
  }
}

function byShape({ allowed }: Relation): Map<string, AllowedType> {
  return new Map(allowed.map((type) => [shapeKey(shapeOfAllowed(type)), type]))
}

function* diffCaveats(before: CaveatDefinition, caveat: CaveatDefinition): Generator<Difference> {
  if (commentsDiffer(before, caveat)) yield { of: 'caveat', edit: 'comment', caveat }
  const [previous, current] = [before.caveat.parameters, caveat.caveat.parameters]
  for (const [name, type] of previous)
    if (!current.has(name)) yield { of: 'parameter', edit: 'removed', caveat, name, type }
  for (const [name, type] of current) {
    const previousType = previous.get(name)
    if (!previousType) yield { of: 'parameter', edit: 'added', caveat, name, type }
    else if (formatParameterType(previousType) !== formatParameterType(type)) {
      yield { of: 'parameter', edit: 'type', caveat, name, type, previousType }
    }
  }
  if (before.caveat.expression !== caveat.caveat.expression) yield { of: 'caveat', edit: 'expression', caveat }
}
