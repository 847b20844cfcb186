import { CloveError, quote } from '../model/errors.js'
import { follows, TYPE_NAME } from '../model/names.js'
import type { Relationship } from '../model/relationship.js'
import { finish } from '../model/concurrency/coroutine.js'
import { parseSchema } from './syntax/parse.js'
import type { Source } from './source.js'
import type { Name, SchemaFile } from './syntax/ast.js'

/** Reads `app` or `app/`. */
export function parsePrefix(text: string): string {
  const prefix = text.replace(/\/$/, '')
  if (prefix === '' || follows(TYPE_NAME, `${prefix}/any`)) return prefix
  const shape = '3 to 63 lower-case letters, digits and underscores, from a letter to a letter or digit'
  throw new CloveError('invalid_argument', `invalid prefix ${quote(text)}: it must be ${shape}`)
}

/** A name that has a prefix keeps it. */
function withPrefix(prefix: string, name: string): string {
  return prefix === '' || name.includes('/') ? name : `${prefix}/${name}`
}

/** The first prefix of every definition, if they all have the same one. Otherwise empty. */
export function sharedPrefix(source: Source): string {
  const definitions = finish(parseSchema(source)).items.filter(({ kind }) => kind === 'definition')
  const [first = '', second] = new Set(definitions.map(({ name: { text } }) => text.slice(0, text.indexOf('/') + 1)))
  return second === undefined ? first.slice(0, -1) : ''
}

/** Every name of a type or caveat, in the order written. */
function* typeNames(items: SchemaFile['items']): Generator<Name> {
  for (const item of items) {
    if (item.kind !== 'partial') yield item.name
    for (const member of item.kind === 'caveat' ? [] : item.body) {
      if (member.kind === 'permission') yield* member.annotation?.types ?? []
      if (member.kind !== 'relation') continue
      for (const { type, caveat } of member.allowed) yield* caveat ? [type, caveat] : [type]
    }
  }
}

/** The text with the prefix on each type and caveat, where it is declared and where it is used. Nothing else moves. */
export function prefixSchema(prefix: string, source: Source): string {
  const parts: string[] = []
  let copied = 0
  for (const { text, span } of typeNames(finish(parseSchema(source)).items)) {
    parts.push(source.text.slice(copied, span.start), withPrefix(prefix, text))
    copied = span.end
  }
  return parts.join('') + source.text.slice(copied)
}

export function prefixRelationship(prefix: string, relationship: Relationship): Relationship {
  const { resourceType, subjectType, caveat } = relationship
  return {
    ...relationship,
    resourceType: withPrefix(prefix, resourceType),
    subjectType: withPrefix(prefix, subjectType),
    ...(caveat && { caveat: { ...caveat, name: withPrefix(prefix, caveat.name) } }),
  }
}
