// The playground's document: a schema, relationships and assertions. This module converts it to and from a validation
// file.

import { Document, isMap, isScalar, isSeq, Scalar } from 'yaml'
import type { Answer } from '../../evaluate/query.js'
import { ASSERTION_KEYS } from '../../validate/assertions.js'
import { detectDocumentType, readValidationYaml } from '../../validate/document.js'
import { DocumentError } from '../../yaml/document-error.js'
import { YamlField } from '../../yaml/field.js'

export interface Assertion {
  readonly expected: Answer['kind']
  readonly text: string
}

export interface Workspace {
  readonly schema: string
  readonly relationships: string
  readonly assertions: readonly Assertion[]
  /**
   * The expected relations: each key under `validation`, with its lines. The playground runs them but cannot edit them.
   */
  readonly expectations: readonly (readonly [key: string, lines: readonly string[]])[]
  /**
   * The text of the file that was opened. Its other keys and its comments are preserved when the workspace is saved.
   */
  readonly origin: string
}

export const EMPTY_WORKSPACE: Workspace = {
  schema: '',
  relationships: '',
  assertions: [],
  expectations: [],
  origin: '',
}

/** Checks only the file's structure, so that a file with mistakes in its content can be opened and fixed. */
export function parseWorkspace(name: string, text: string): Workspace {
  if (detectDocumentType({ name, text }) === 'zed') return { ...EMPTY_WORKSPACE, schema: text }
  const root = YamlField.root(readValidationYaml({ name, text }), 'the file', { rejectsMisspelling: true })
  const keys = root.lenientRecord([], ['schema', 'schemaFile', 'relationships', 'assertions', 'validation'])
  if (keys.schemaFile) throw keys.schemaFile.error('a page cannot read other files; put the schema under `schema`')
  if (!keys.schema && !keys.relationships) throw root.error('it has no `schema` or `relationships`')
  const textsIn = (list: YamlField): string[] =>
    list.items('an item').flatMap((item) => (item.isNull ? [] : item.text()))
  const lists = Object.entries(keys.assertions?.lenientRecord([], [...ASSERTION_KEYS.keys()]) ?? {})
  return {
    schema: keys.schema?.text() ?? '',
    relationships: keys.relationships?.text() ?? '',
    assertions: lists.flatMap(([key, list]) =>
      (list ? textsIn(list) : []).map((text) => ({ expected: ASSERTION_KEYS.get(key) ?? 'yes', text })),
    ),
    expectations: keys.validation?.nonNullEntries().map(([key, list]) => [key, textsIn(list)]) ?? [],
    origin: text,
  }
}

function parseDocumentOrEmpty(text: string): Document {
  try {
    return readValidationYaml({ name: '', text }).document
  } catch (error) {
    if (error instanceof DocumentError) return new Document({})
    throw error
  }
}

export function formatWorkspace({ schema, relationships, assertions, origin }: Workspace): string {
  const document = parseDocumentOrEmpty(origin)
  // YAML nodes are edited in place, to preserve their comments and anchors.
  for (const [key, text] of Object.entries({ schema, relationships })) {
    const old = document.get(key, true)
    document.set(key, Object.assign(isScalar(old) ? old : new Scalar(''), { value: text, type: Scalar.BLOCK_LITERAL }))
  }
  const lists = document.get('assertions')
  if (!isMap(lists) || lists.has('<<')) document.set('assertions', document.createNode({}))
  for (const [key, kind] of ASSERTION_KEYS) {
    const texts = assertions.filter(({ expected, text }) => expected === kind && text.trim()).map(({ text }) => text)
    const list = document.getIn(['assertions', key])
    if (isSeq(list)) {
      const nodes = new Map(list.items.filter(isScalar).map((item) => [item.value, item]))
      list.items = texts.map((text) => nodes.get(text) ?? text)
    } else if (texts.length > 0) document.setIn(['assertions', key], texts)
    else document.deleteIn(['assertions', key])
  }
  return document.toString({ lineWidth: 0 })
}
