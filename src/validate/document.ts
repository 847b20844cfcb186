import { isMap, isSeq } from 'yaml'
import { quote } from '../model/errors.js'
import { suggestion } from '../model/did-you-mean.js'
import type { Source, Span } from '../schema/source.js'
import { ASSERTION_KEYS, type Assertion, parseAssertion } from './assertions.js'
import { type Expectation, parseExpectation } from './expectations.js'
import { DocumentError, EmptyFileError, placed, type Remark } from './diagnostic.js'
import { parseRelationships, type WrittenRelationship } from './relationships.js'
import { type Entry, YamlFile } from '../yaml/file.js'

/** A validation file, read but not yet checked against its schema. */
export interface ValidationDocument {
  readonly source: Source
  readonly schema: Source | undefined
  readonly relationships: readonly WrittenRelationship[]
  readonly assertions: readonly Assertion[]
  readonly expectations: readonly Expectation[]
  /** Keys that were ignored, though they seem meant to be run. */
  readonly warnings: readonly Remark[]
}

export type DocumentType = 'zed' | 'yaml'

export interface ReadOptions {
  /** By default, told from the name and then the text. */
  readonly type?: DocumentType
  /** Reads what `schemaFile` names. Without it, that key is refused. */
  readonly readSchemaFile?: (path: string) => Source
}

const DATA_KEYS = ['schema', 'schemaFile', 'relationships']
const TEST_KEYS = ['assertions', 'validation']
const RETIRED_KEYS = ['namespace_configs', 'validation_tuples']

const DATA_KEY = /(?:^|[{,])[ \t]*["']?(?:schema|schemaFile|relationships)["']?[ \t]*:/m
const SCHEMA_START = /^\s*(?:\/[/*]|(?:use|import|partial|definition|caveat)\s)/

/** To SpiceDB a bootstrap file is YAML whatever its name, so only a name for YAML settles the matter. */
export function typeOf({ name, text }: Source): DocumentType {
  return /\.ya?ml$/i.test(name) || (!SCHEMA_START.test(text) && DATA_KEY.test(text)) ? 'yaml' : 'zed'
}

/** zed and SpiceDB skip every document but the first. That is refused here if it would lose data or tests. */
export function readValidationYaml({ name, text }: Source): YamlFile {
  const known = [...DATA_KEYS, ...TEST_KEYS, ...ASSERTION_KEYS.keys()]
  return YamlFile.firstIn(name, text, (key) => known.includes(key) || suggestion(key, known) !== '')
}

/** Reads a validation file, or a bare schema as one that has nothing else. Throws for the first fault. */
export function parseDocument(source: Source, { type, readSchemaFile }: ReadOptions = {}): ValidationDocument {
  if ((type ?? typeOf(source)) === 'zed') {
    return { source, schema: source, relationships: [], assertions: [], expectations: [], warnings: [] }
  }
  const file = readValidationYaml(source)
  const top = file.entriesOf(file.top)
  const warnings = checkKeys(file, top)
  const [inline, path, relationships] = DATA_KEYS.map((key) => textUnder(file, key, top.get(key)?.value))
  if (inline && path) throw file.error('give `schema` or `schemaFile`, not both', top.get('schemaFile')?.value)
  if (!inline && !path && !relationships) {
    // With only unknown keys, it is more likely the wrong file than an empty one.
    const isEmpty = top.size === 0 || [...DATA_KEYS, ...TEST_KEYS].some((key) => top.has(key))
    throw new (isEmpty ? EmptyFileError : DocumentError)('it has no `schema`, `schemaFile` or `relationships`', source)
  }
  if (path && !readSchemaFile) {
    throw file.error('`schemaFile` works only in a local file; use `schema`', top.get('schemaFile')?.key)
  }
  return {
    source,
    schema: path ? placed(trimmed(path), () => readSchemaFile?.(path.text.trim())) : inline,
    relationships: relationships ? parseRelationships(relationships) : [],
    assertions: assertionsIn(file, top.get('assertions')?.value, warnings),
    expectations: [...entriesUnder(file, 'validation', top.get('validation')?.value)].map(([name, { key, value }]) =>
      parseExpectation(stringAt(file, key, 'a key under `validation`'), stringsUnder(file, name, value)),
    ),
    warnings,
  }
}

export function requireSchema({ schema, source }: ValidationDocument): Source {
  if (schema?.text.trim()) return schema
  throw new DocumentError(schema ? 'the schema is empty' : 'it has no `schema` or `schemaFile`', schema ?? source)
}

/** Unknown keys are ignored. A slip that would lose data is an error, and one that would skip tests a warning. */
function checkKeys(file: YamlFile, top: ReadonlyMap<string, Entry>): Remark[] {
  const hasSchema = top.has('schema') || top.has('schemaFile')
  const absent = DATA_KEYS.filter((known) => !(known === 'relationships' ? top.has(known) : hasSchema))
  const warnings: Remark[] = []
  for (const [name, { key, value }] of top) {
    if (DATA_KEYS.includes(name) || TEST_KEYS.includes(name)) continue
    if (RETIRED_KEYS.includes(name)) {
      if (value === undefined || (isSeq(value) && value.items.length === 0)) continue
      throw file.error(`${quote(name)} is retired; use \`schema\` and \`relationships\``, key)
    }
    const alike = absent.filter((known) => Math.abs(known.length - name.length) < 2)
    const dataHint = suggestion(name, alike)
    if (dataHint) throw file.error(`unknown key ${quote(name)}${dataHint}`, key)
    const hint = ASSERTION_KEYS.has(name)
      ? '; indent it under `assertions`'
      : /^\S+:\S+#\S+$/.test(name)
        ? '; indent it under `validation`'
        : suggestion(name, [...TEST_KEYS, ...ASSERTION_KEYS.keys()])
    if (hint) warnings.push(ignoredKey(file, name, key, hint))
  }
  return warnings
}

function ignoredKey(file: YamlFile, name: string, key: unknown, hint: string): Remark {
  return { message: `nothing under the unknown key ${quote(name)} is run${hint}`, span: file.spanOf(key) }
}

function assertionsIn(file: YamlFile, node: unknown, warnings: Remark[]): Assertion[] {
  const known = [...ASSERTION_KEYS.keys()]
  return [...entriesUnder(file, 'assertions', node)].flatMap(([name, { key, value }]) => {
    const expected = ASSERTION_KEYS.get(name)
    if (expected) return stringsUnder(file, name, value).map((span) => parseAssertion(expected, span))
    warnings.push(
      ignoredKey(file, name, key, suggestion(name, known) || `; the keys are ${known.map(quote).join(', ')}`),
    )
    return []
  })
}

function textUnder(file: YamlFile, key: string, node: unknown): Source | undefined {
  if (node === undefined) return undefined
  const source = file.stringIn(node)
  if (source) return source.text.trim() === '' ? undefined : source
  throw file.error(`${quote(key)} must be one string; write \`${key}: |-\` and indent the lines below it`, node)
}

function entriesUnder(file: YamlFile, key: string, node: unknown): Map<string, Entry> {
  if (node === undefined) return new Map()
  if (isMap(node)) return file.entriesOf(node)
  throw file.error(`${quote(key)} must be keys with lists`, node)
}

function stringsUnder(file: YamlFile, key: string, node: unknown): Span[] {
  if (node === undefined) return []
  if (!isSeq(node)) throw file.error(`${quote(key)} must be a list; start each line below it with \`- \``, node)
  // Go skips a null item, such as a `-` whose text has been commented out.
  const items = node.items.filter((item: unknown) => file.resolve(item) !== undefined)
  return items.map((item: unknown) => stringAt(file, item, `an item of ${quote(key)}`))
}

function stringAt(file: YamlFile, node: unknown, role: string): Span {
  const source = file.stringIn(node)
  if (!source) throw file.error(`${role} must be text; put it in quotes`, node)
  return trimmed(source)
}

function trimmed(source: Source): Span {
  const { text } = source
  const start = text.length - text.trimStart().length
  return { source, start, end: Math.max(start, text.trimEnd().length) }
}
