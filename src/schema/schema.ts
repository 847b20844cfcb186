// The compiled schema, which `compile.ts` produces and the rest of Clove reads. The `require…` functions look up a name
// from a request, and throw the API's error if the schema lacks it.

import type { Caveat } from '../caveat/caveat.js'
import { didYouMean } from '../model/did-you-mean.js'
import { CloveError, quote } from '../model/errors.js'
import type { Member } from './syntax/ast.js'

export interface Definition {
  readonly kind: 'definition'
  readonly name: string
  readonly comments: readonly string[]
  /** The relations and permissions, in the order written, with partials expanded. */
  readonly members: ReadonlyMap<string, Member>
}

export interface CaveatDefinition {
  readonly kind: 'caveat'
  readonly name: string
  readonly comments: readonly string[]
  readonly caveat: Caveat
}

/** A schema that has passed every check of the compiler, unless it came from `compileUnchecked`. */
export interface Schema {
  readonly definitions: ReadonlyMap<string, Definition>
  readonly caveats: ReadonlyMap<string, CaveatDefinition>
}

export const EMPTY_SCHEMA: Schema = { definitions: new Map(), caveats: new Map() }

export function describeUnknownDefinition(schema: Schema, type: string): string {
  return `object definition ${quote(type)} not found${didYouMean(type, schema.definitions.keys())}`
}

export function describeUnknownMember(definition: Definition, name: string): string {
  const hint = didYouMean(name, definition.members.keys())
  return `relation/permission ${quote(name)} not found under definition ${quote(definition.name)}${hint}`
}

export function requireDefinition(schema: Schema, type: string): Definition {
  const definition = schema.definitions.get(type)
  if (definition) return definition
  throw new CloveError('unknown_definition', describeUnknownDefinition(schema, type), { definition_name: type })
}

export function requireMember(schema: Schema, type: string, name: string): Member {
  const definition = requireDefinition(schema, type)
  const member = definition.members.get(name)
  if (member) return member
  throw new CloveError('unknown_relation', describeUnknownMember(definition, name), {
    definition_name: type,
    relation_or_permission_name: name,
  })
}

/** Throws unless the subject's type exists and has the member `relation`. An empty `relation` is not looked up. */
export function requireSubjectType(schema: Schema, type: string, relation: string): void {
  if (relation === '') requireDefinition(schema, type)
  else requireMember(schema, type, relation)
}
