import type { Caveat } from '../caveat/caveat.js'
import { CloveError, quote } from '../model/errors.js'
import { suggestion } from '../model/did-you-mean.js'
import type { Member } from './syntax/ast.js'

export interface Definition {
  readonly kind: 'definition'
  readonly name: string
  readonly comments: readonly string[]
  /** In the order written, with partials spliced in. */
  readonly members: ReadonlyMap<string, Member>
}

export interface CaveatDefinition {
  readonly kind: 'caveat'
  readonly name: string
  readonly comments: readonly string[]
  readonly caveat: Caveat
}

/** A schema that has passed every check. */
export interface Schema {
  readonly definitions: ReadonlyMap<string, Definition>
  readonly caveats: ReadonlyMap<string, CaveatDefinition>
}

export const EMPTY_SCHEMA: Schema = { definitions: new Map(), caveats: new Map() }

export function describeUnknownDefinition(schema: Schema, type: string): string {
  return `object definition ${quote(type)} not found${suggestion(type, schema.definitions.keys())}`
}

export function describeUnknownMember(definition: Definition, name: string): string {
  const hint = suggestion(name, definition.members.keys())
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

/** Requires a subject's type and, unless it is `''`, its relation. */
export function requireSubjectType(schema: Schema, type: string, relation: string): void {
  if (relation === '') requireDefinition(schema, type)
  else requireMember(schema, type, relation)
}
