// Parses a validation file (zed's YAML format) into its schema, relationships, assertions and expected relations.
// Bootstrap files have the same format. This module checks only the form of the file, and `validate.ts` runs it.

import { isMap, isSeq } from 'yaml'
import { didYouMean } from '../model/did-you-mean.js'
import { quote } from '../model/errors.js'
import type { Source, Span } from '../schema/source.js'
import { DocumentError, EmptyFileError } from '../yaml/document-error.js'
import { type Entry, YamlFile } from '../yaml/file.js'
import { ASSERTION_KEYS, type Assertion, parseAssertion } from './assertions.js'
import { type Diagnostic, withSpan } from './diagnostic.js'
import { type Expectation, parseExpectation } from './expectations.js'
import { type ParsedRelationship, parseRelationships } from './relationships.js'

/** A validation file that has been parsed, but not yet checked against its schema. */
export interface ValidationDocument {
  readonly source: Source
  readonly schema: Source | undefined
  readonly relationships: readonly ParsedRelationship[]
  readonly assertions: readonly Assertion[]
  readonly expectations: readonly Expectation[]
  /** Warnings about ignored keys that look like misspelt or misplaced tests. */
  readonly warnings: readonly Diagnostic[]
}

export type DocumentType = 'zed' | 'yaml'

export interface ReadOptions {
  /** By default, the type is detected from the file's name and text. */
  readonly type?: DocumentType
  /** Reads the file that `schemaFile` names. Without this option, that key is an error. */
  readonly readSchemaFile?: (path: string) => Source
}

const DATA_KEYS = ['schema', 'schemaFile', 'relationships']
const TEST_KEYS = ['assertions', 'validation']
const RETIRED_KEYS = ['namespace_configs', 'validation_tuples']

const DATA_KEY_PATTERN = /(?:^|[{,])[ \t]*["']?(?:schema|schemaFile|relationships)["']?[ \t]*:/m
const SCHEMA_START = /^\s*(?:\/[/*]|(?:use|import|partial|definition|caveat)\s)/

/**
 * Tells YAML from a bare schema. A YAML extension decides, but `.zed` does not, because SpiceDB reads a bootstrap file
 * as YAML whatever its name.
 */
export function detectDocumentType({ name, text }: Source): DocumentType {
  return /\.ya?ml$/i.test(name) || (!SCHEMA_START.test(text) && DATA_KEY_PATTERN.test(text)) ? 'yaml' : 'zed'
}

/**
 * Reads the first YAML document, as zed and SpiceDB do. A later document is an error if skipping it would lose data or
 * tests.
 */
export function readValidationYaml({ name, text }: Source): YamlFile {
  const knownKeys = [...DATA_KEYS, ...TEST_KEYS, ...ASSERTION_KEYS.keys()]
  return YamlFile.firstDocument(name, text, (key) => knownKeys.includes(key) || didYouMean(key, knownKeys) !== '')
}

/** Parses a validation file, and throws at the first error. A bare schema becomes a document with only a schema. */
export function parseDocument(source: Source, { type, readSchemaFile }: ReadOptions = {}): ValidationDocument {
  if ((type ?? detectDocumentType(source)) === 'zed') {
    return { source, schema: source, relationships: [], assertions: [], expectations: [], warnings: [] }
  }
  const file = readValidationYaml(source)
  const top = file.entriesOf(file.root)
  const warnings = checkKeys(file, top)
  const [inline, path, relationships] = DATA_KEYS.map((key) => readText(file, key, top.get(key)?.value))
  if (inline && path) throw file.error('give `schema` or `schemaFile`, not both', top.get('schemaFile')?.value)
  if (!inline && !path && !relationships) {
    // A file with only unknown keys is more likely the wrong file than an empty one.
    const isEmpty = top.size === 0 || [...DATA_KEYS, ...TEST_KEYS].some((key) => top.has(key))
    throw new (isEmpty ? EmptyFileError : DocumentError)('it has no `schema`, `schemaFile` or `relationships`', source)
  }
  if (path && !readSchemaFile) {
    throw file.error('`schemaFile` works only in a local file; use `schema`', top.get('schemaFile')?.key)
  }
  return {
    source,
    schema: path ? withSpan(trimmedSpan(path), () => readSchemaFile?.(path.text.trim())) : inline,
    relationships: relationships ? parseRelationships(relationships) : [],
    assertions: readAssertions(file, top.get('assertions')?.value, warnings),
    expectations: [...readEntries(file, 'validation', top.get('validation')?.value)].map(([name, { key, value }]) =>
      parseExpectation(readString(file, key, 'a key under `validation`'), readStrings(file, name, value)),
    ),
    warnings,
  }
}

export function requireSchema({ schema, source }: ValidationDocument): Source {
  if (schema?.text.trim()) return schema
  throw new DocumentError(schema ? 'the schema is empty' : 'it has no `schema` or `schemaFile`', schema ?? source)
}

/**
 * Looks for mistakes among the unknown top-level keys, which are otherwise ignored. Throws for a mistake that would
 * lose data, and returns a warning for one that would skip tests.
 */
function checkKeys(file: YamlFile, top: ReadonlyMap<string, Entry>): Diagnostic[] {
  const hasSchema = top.has('schema') || top.has('schemaFile')
  const missingKeys = DATA_KEYS.filter((knownKey) => !(knownKey === 'relationships' ? top.has(knownKey) : hasSchema))
  const warnings: Diagnostic[] = []
  for (const [name, { key, value }] of top) {
    if (DATA_KEYS.includes(name) || TEST_KEYS.includes(name)) continue
    if (RETIRED_KEYS.includes(name)) {
      if (value === undefined || (isSeq(value) && value.items.length === 0)) continue
      throw file.error(`${quote(name)} is retired; use \`schema\` and \`relationships\``, key)
    }
    const candidates = missingKeys.filter((knownKey) => Math.abs(knownKey.length - name.length) < 2)
    const dataHint = didYouMean(name, candidates)
    if (dataHint) throw file.error(`unknown key ${quote(name)}${dataHint}`, key)
    const hint = ASSERTION_KEYS.has(name)
      ? '; indent it under `assertions`'
      : /^\S+:\S+#\S+$/.test(name)
        ? '; indent it under `validation`'
        : didYouMean(name, [...TEST_KEYS, ...ASSERTION_KEYS.keys()])
    if (hint) warnings.push(ignoredKeyWarning(file, name, key, hint))
  }
  return warnings
}

function ignoredKeyWarning(file: YamlFile, name: string, key: unknown, hint: string): Diagnostic {
  return { message: `nothing under the unknown key ${quote(name)} is run${hint}`, span: file.spanOf(key) }
}

function readAssertions(file: YamlFile, node: unknown, warnings: Diagnostic[]): Assertion[] {
  const knownKeys = [...ASSERTION_KEYS.keys()]
  return [...readEntries(file, 'assertions', node)].flatMap(([name, { key, value }]) => {
    const expected = ASSERTION_KEYS.get(name)
    if (expected) return readStrings(file, name, value).map((span) => parseAssertion(expected, span))
    warnings.push(
      ignoredKeyWarning(
        file,
        name,
        key,
        didYouMean(name, knownKeys) || `; the keys are ${knownKeys.map(quote).join(', ')}`,
      ),
    )
    return []
  })
}

function readText(file: YamlFile, key: string, node: unknown): Source | undefined {
  if (node === undefined) return undefined
  const source = file.scalarSource(node)
  if (source) return source.text.trim() === '' ? undefined : source
  throw file.error(`${quote(key)} must be one string; write \`${key}: |-\` and indent the lines below it`, node)
}

function readEntries(file: YamlFile, key: string, node: unknown): Map<string, Entry> {
  if (node === undefined) return new Map()
  if (isMap(node)) return file.entriesOf(node)
  throw file.error(`${quote(key)} must be keys with lists`, node)
}

function readStrings(file: YamlFile, key: string, node: unknown): Span[] {
  if (node === undefined) return []
  if (!isSeq(node)) throw file.error(`${quote(key)} must be a list; start each line below it with \`- \``, node)
  // zed skips a null item, such as a `-` whose text has been commented out.
  const items = node.items.filter((item: unknown) => file.resolve(item) !== undefined)
  return items.map((item: unknown) => readString(file, item, `an item of ${quote(key)}`))
}

function readString(file: YamlFile, node: unknown, label: string): Span {
  const source = file.scalarSource(node)
  if (!source) throw file.error(`${label} must be text; put it in quotes`, node)
  return trimmedSpan(source)
}

function trimmedSpan(source: Source): Span {
  const { text } = source
  const start = text.length - text.trimStart().length
  return { source, start, end: Math.max(start, text.trimEnd().length) }
}
