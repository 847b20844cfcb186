// Adds a prefix to the names of types and caveats (`page` becomes `app/page`), in schema text and in relationships.
// This implements the flag `--schema-definition-prefix`.

import { runToCompletion } from '../model/concurrency/coroutine.js'
import { CloveError, quote } from '../model/errors.js'
import { isValidName, TYPE_NAME } from '../model/names.js'
import type { Relationship } from '../model/relationship.js'
import type { Source } from './source.js'
import type { Name, SchemaFile } from './syntax/ast.js'
import { parseSchema } from './syntax/parse.js'

/** Parses `app` or `app/`, and returns `app`. An empty string means no prefix. */
export function parsePrefix(text: string): string {
  const prefix = text.replace(/\/$/, '')
  if (prefix === '' || isValidName(TYPE_NAME, `${prefix}/any`)) return prefix
  const description = '3 to 63 lower-case letters, digits and underscores, from a letter to a letter or digit'
  throw new CloveError('invalid_argument', `invalid prefix ${quote(text)}: it must be ${description}`)
}

/** Adds the prefix, unless the name already has one. */
function withPrefix(prefix: string, name: string): string {
  return prefix === '' || name.includes('/') ? name : `${prefix}/${name}`
}

/** Returns the outermost prefix if all definitions have the same one, and otherwise an empty string. */
export function sharedPrefix(source: Source): string {
  const definitions = runToCompletion(parseSchema(source)).items.filter(({ kind }) => kind === 'definition')
  const [first = '', second] = new Set(definitions.map(({ name: { text } }) => text.slice(0, text.indexOf('/') + 1)))
  return second === undefined ? first.slice(0, -1) : ''
}

/** Yields every occurrence of a type or caveat name, in the order of the text. */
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

/** Returns the text with the prefix added wherever a type or caveat is declared or used. Nothing else changes. */
export function prefixSchema(prefix: string, source: Source): string {
  const parts: string[] = []
  let copiedUpTo = 0
  for (const { text, span } of typeNames(runToCompletion(parseSchema(source)).items)) {
    parts.push(source.text.slice(copiedUpTo, span.start), withPrefix(prefix, text))
    copiedUpTo = span.end
  }
  return parts.join('') + source.text.slice(copiedUpTo)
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
