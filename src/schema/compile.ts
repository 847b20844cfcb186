// The entry point of the schema compiler, which turns schema text into a checked `Schema`. Its stages are:
//
// - Parse each file and its imports (`syntax/`, `imports.ts`).
// - Assemble the definitions, which expands partials and compiles caveats (`partials.ts` and this file).
// - Check references, wildcards and type annotations (`checks/`). The other two modules in that folder are not stages:
//   they check relationships and schema changes against a compiled schema.
//
// Compilation stops at the first error, and throws it as a `SchemaError`.
//
// To add a keyword or a `use` flag, see `USE_FLAGS` in `syntax/ast.ts`.

import { type Caveat, compileCaveat } from '../caveat/caveat.js'
import type { ParameterType } from '../caveat/parameter-type.js'
import { ExpressionError } from '../cel/index.js'
import { type Coroutine, runToCompletion } from '../model/concurrency/coroutine.js'
import { quote } from '../model/errors.js'
import { checkAnnotations } from './checks/annotations.js'
import { checkReferences } from './checks/references.js'
import { checkWildcards } from './checks/wildcards.js'
import { type ImportReader, parseWithImports } from './imports.js'
import { PartialExpander } from './partials.js'
import type { CaveatDefinition, Definition, Schema } from './schema.js'
import { parseError, type Source, typeError } from './source.js'
import type { Block, CaveatDeclaration, Member, SchemaFile } from './syntax/ast.js'

/** Compiles a schema that is given as one text, and so cannot use `import`. */
export function compileSchema(text: string): Schema {
  return compileSources([{ name: 'schema', text }])
}

/** Compiles several files, and all that they import, into one schema. */
export function compileSources(sources: readonly Source[], readImport?: ImportReader): Schema {
  return runToCompletion(compileInSteps(sources, readImport))
}

/** Does the work of `compileSources` as a coroutine, because the largest schemas take seconds to compile. */
export function* compileInSteps(sources: readonly Source[], readImport?: ImportReader): Coroutine<Schema> {
  return yield* compileItems(yield* parseWithImports(sources, readImport))
}

/** Runs the stages after parsing. `items` are the definitions, partials and caveats of all the files. */
export function* compileItems(items: SchemaFile['items']): Coroutine<Schema> {
  const schema = yield* assembleSchema(items)
  yield* checkReferences(schema)
  yield* checkWildcards(schema)
  yield* checkAnnotations(schema)
  return schema
}

/**
 * Compiles without the checks, so names in the result may refer to nothing. The result can be compared with another
 * schema, but must never be stored or evaluated.
 */
export function* compileUnchecked(text: string): Coroutine<Schema> {
  return yield* assembleSchema(yield* parseWithImports([{ name: 'schema', text }]))
}

function* assembleSchema(items: SchemaFile['items']): Coroutine<Schema> {
  checkNamesAreDistinct(items)
  const partials = new PartialExpander(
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
      // An unused partial is expanded too, so that its errors are reported.
      const members = partials.expand(item)
      if (item.kind === 'definition') {
        definitions.set(name, { kind: 'definition', name, comments, members: indexMembers(item, members) })
      }
    }
  }
  return { definitions, caveats }
}

function checkNamesAreDistinct(items: SchemaFile['items']): void {
  const kinds = new Map<string, string>()
  for (const { kind, name } of items) {
    const existingKind = kinds.get(name.text)
    // SpiceDB lets a later partial replace an earlier one.
    if (existingKind && !(existingKind === 'partial' && kind === 'partial')) {
      throw parseError(`the name ${quote(name.text)} is already used by a ${existingKind}`, name.span)
    }
    kinds.set(name.text, kind)
  }
}

function indexMembers(definition: Block, members: readonly Member[]): Map<string, Member> {
  const byName = new Map<string, Member>()
  for (const member of members) {
    const { text, span } = member.name
    if (byName.has(text)) {
      throw typeError(`definition ${quote(definition.name.text)} already has a member named ${quote(text)}`, span, {
        definition_name: definition.name.text,
        relation_name: text,
        relation_or_permission_name: text,
      })
    }
    byName.set(text, member)
  }
  return byName
}

function toCaveat({ name, parameters, expression }: CaveatDeclaration): Caveat {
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
