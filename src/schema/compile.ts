import { type Caveat, compileCaveat } from '../caveat/caveat.js'
import { ExpressionError } from '../cel/expression-error.js'
import type { ParameterType } from '../caveat/parameter-type.js'
import { quote } from '../model/errors.js'
import { finish, type Work } from '../model/concurrency/coroutine.js'
import { checkAnnotations } from './checks/annotations.js'
import { checkReferences } from './checks/references.js'
import { checkWildcards } from './checks/wildcards.js'
import { gatherItems, type ImportReader } from './imports.js'
import { Partials } from './partials.js'
import type { CaveatDefinition, Definition, Schema } from './schema.js'
import { parseError, type Source, typeError } from './source.js'
import type { Block, CaveatSyntax, Member, SchemaFile } from './syntax/ast.js'

/** Compiles the text of a whole schema, which cannot import. Throws a `SchemaError` for its first fault. */
export function compileSchema(text: string): Schema {
  return compileSources([{ name: 'schema', text }])
}

/** Compiles several files, and all that they import, into one schema. */
export function compileSources(sources: readonly Source[], readImport?: ImportReader): Schema {
  return finish(compiling(sources, readImport))
}

/** `compileSources` in steps, as the largest schemas take seconds. */
export function* compiling(sources: readonly Source[], readImport?: ImportReader): Work<Schema> {
  return yield* compilingItems(yield* gatherItems(sources, readImport))
}

export function* compilingItems(items: SchemaFile['items']): Work<Schema> {
  const schema = yield* assembling(items)
  yield* checkReferences(schema)
  yield* checkWildcards(schema)
  yield* checkAnnotations(schema)
  return schema
}

/** A schema whose names may refer to nothing. It can be compared with another, but never stored or evaluated. */
export function* compilingUnchecked(text: string): Work<Schema> {
  return yield* assembling(yield* gatherItems([{ name: 'schema', text }]))
}

function* assembling(items: SchemaFile['items']): Work<Schema> {
  checkNamesAreDistinct(items)
  const partials = new Partials(
    new Map(items.flatMap((item) => (item.kind === 'partial' ? [[item.name.text, item] as const] : []))),
  )
  const definitions = new Map<string, Definition>()
  const caveats = new Map<string, CaveatDefinition>()
  for (const item of items) {
    yield
    const { comments } = item
    const name = item.name.text
    if (item.kind === 'caveat') caveats.set(name, { kind: 'caveat', name, comments, caveat: toCaveat(item) })
    else {
      // A partial that nothing uses is expanded too, to find its faults.
      const members = partials.membersOf(item)
      if (item.kind === 'definition') {
        definitions.set(name, { kind: 'definition', name, comments, members: byName(item, members) })
      }
    }
  }
  return { definitions, caveats }
}

function checkNamesAreDistinct(items: SchemaFile['items']): void {
  const kinds = new Map<string, string>()
  for (const { kind, name } of items) {
    const taken = kinds.get(name.text)
    // SpiceDB lets a later partial replace an earlier one.
    if (taken && !(taken === 'partial' && kind === 'partial')) {
      throw parseError(`the name ${quote(name.text)} is already used by a ${taken}`, name.span)
    }
    kinds.set(name.text, kind)
  }
}

function byName(definition: Block, members: readonly Member[]): Map<string, Member> {
  const found = new Map<string, Member>()
  for (const member of members) {
    const { text, span } = member.name
    if (found.has(text)) {
      throw typeError(`definition ${quote(definition.name.text)} already has a member named ${quote(text)}`, span, {
        definition_name: definition.name.text,
        relation_name: text,
        relation_or_permission_name: text,
      })
    }
    found.set(text, member)
  }
  return found
}

function toCaveat({ name, parameters, expression }: CaveatSyntax): Caveat {
  const types = new Map<string, ParameterType>()
  for (const parameter of parameters) {
    const { text, span } = parameter.name
    if (types.has(text)) throw parseError(`caveat ${quote(name.text)} already has a parameter ${quote(text)}`, span)
    types.set(text, parameter.type)
  }
  const { source, start, end } = expression
  let caveat: Caveat
  try {
    caveat = compileCaveat(name.text, types, source.text.slice(start, end))
  } catch (error) {
    if (!(error instanceof ExpressionError)) throw error
    const span = { source, start: start + error.start, end: start + error.end }
    throw parseError(`in caveat ${quote(name.text)}: ${error.message}`, span)
  }
  const unused = parameters.find((parameter) => !caveat.usedParameters.has(parameter.name.text))?.name
  if (unused) {
    throw typeError(`caveat ${quote(name.text)} never uses its parameter ${quote(unused.text)}`, unused.span, {
      caveat_name: name.text,
      parameter_name: unused.text,
    })
  }
  return caveat
}
