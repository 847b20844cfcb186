import { formatParameterType, type ParameterType } from '../caveat/parameter-type.js'
import type { Work } from '../model/concurrency/coroutine.js'
import { formatComments, formatExpr } from './print/format.js'
import type { CaveatDefinition, Definition, Schema } from './schema.js'
import { shapeKey, shapeOfAllowed } from './subject-shape.js'
import type { AllowedType, Member, Relation } from './syntax/ast.js'

type Edit = 'added' | 'removed' | 'comment'

/** What was removed is given as it was; everything else as it is now. */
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

/** Every difference, those of definitions before those of caveats. */
export function* diffSchemas(before: Schema, after: Schema): Work<Difference[]> {
  const found: Difference[] = []
  const definitions = pairUp(before.definitions, after.definitions)
  for (const definition of definitions.added) found.push({ of: 'definition', edit: 'added', definition })
  for (const definition of definitions.removed) found.push({ of: 'definition', edit: 'removed', definition })
  for (const [was, is] of definitions.kept) {
    for (const difference of diffDefinitions(was, is)) found.push(difference)
    yield
  }
  const caveats = pairUp(before.caveats, after.caveats)
  for (const caveat of caveats.added) found.push({ of: 'caveat', edit: 'added', caveat })
  for (const caveat of caveats.removed) found.push({ of: 'caveat', edit: 'removed', caveat })
  for (const [was, is] of caveats.kept) for (const difference of diffCaveats(was, is)) found.push(difference)
  return found
}

function pairUp<T>(
  before: ReadonlyMap<string, T>,
  after: ReadonlyMap<string, T>,
): { added: T[]; removed: T[]; kept: (readonly [T, T])[] } {
  const onlyIn = (one: ReadonlyMap<string, T>, other: ReadonlyMap<string, T>): T[] =>
    [...one].filter(([key]) => !other.has(key)).map(([, value]) => value)
  const kept = [...after].flatMap(([key, is]) => {
    const was = before.get(key)
    return was === undefined ? [] : [[was, is] as const]
  })
  return { added: onlyIn(after, before), removed: onlyIn(before, after), kept }
}

function commentsDiffer(was: { comments: readonly string[] }, is: { comments: readonly string[] }): boolean {
  return formatComments(was.comments) !== formatComments(is.comments)
}

function* diffDefinitions(before: Definition, definition: Definition): Generator<Difference> {
  if (commentsDiffer(before, definition)) yield { of: 'definition', edit: 'comment', definition }
  // A relation that became a permission of the same name is one removed and one added.
  const byKind = ({ members }: Definition): Map<string, Member> =>
    new Map([...members].map(([name, member]) => [`${member.kind} ${name}`, member]))
  const { added, removed, kept } = pairUp(byKind(before), byKind(definition))
  for (const member of removed) yield { of: 'member', edit: 'removed', definition, member }
  for (const member of added) yield { of: 'member', edit: 'added', definition, member }
  for (const [was, member] of kept) {
    if (was.kind === 'permission' && member.kind === 'permission' && formatExpr(was.expr) !== formatExpr(member.expr)) {
      yield { of: 'member', edit: 'expression', definition, member }
    }
    if (commentsDiffer(was, member)) yield { of: 'member', edit: 'comment', definition, member }
    if (was.kind !== 'relation' || member.kind !== 'relation') continue
    const types = pairUp(byShape(was), byShape(member))
    for (const allowed of types.removed) yield { of: 'subject type', edit: 'removed', definition, member, allowed }
    for (const allowed of types.added) yield { of: 'subject type', edit: 'added', definition, member, allowed }
  }
}

function byShape({ allowed }: Relation): Map<string, AllowedType> {
  return new Map(allowed.map((type) => [shapeKey(shapeOfAllowed(type)), type]))
}

function* diffCaveats(before: CaveatDefinition, caveat: CaveatDefinition): Generator<Difference> {
  if (commentsDiffer(before, caveat)) yield { of: 'caveat', edit: 'comment', caveat }
  const [was, is] = [before.caveat.parameters, caveat.caveat.parameters]
  for (const [name, type] of was) if (!is.has(name)) yield { of: 'parameter', edit: 'removed', caveat, name, type }
  for (const [name, type] of is) {
    const previousType = was.get(name)
    if (!previousType) yield { of: 'parameter', edit: 'added', caveat, name, type }
    else if (formatParameterType(previousType) !== formatParameterType(type)) {
      yield { of: 'parameter', edit: 'type', caveat, name, type, previousType }
    }
  }
  if (before.caveat.expression !== caveat.caveat.expression) yield { of: 'caveat', edit: 'expression', caveat }
}
