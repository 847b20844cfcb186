// What the playground holds, and its form as a validation file.
import { Document, isMap, isScalar, isSeq, Scalar } from 'yaml'
import type { Answer } from '../../evaluate/query.js'
import { ASSERTION_KEYS } from '../../validate/assertions.js'
import { readValidationYaml, typeOf } from '../../validate/document.js'
import { DocumentError } from '../../validate/diagnostic.js'
import { Field } from '../../yaml/field.js'

export interface Claim {
  readonly expected: Answer['kind']
  readonly text: string
}

export interface Workspace {
  readonly schema: string
  readonly relationships: string
  readonly assertions: readonly Claim[]
  /** Each key under `validation` with its lines. They are run, and cannot be edited here. */
  readonly expectations: readonly (readonly [key: string, lines: readonly string[]])[]
  /** The file that it came from, whose other keys and comments are kept when it is saved. */
  readonly origin: string
}

export const BLANK: Workspace = { schema: '', relationships: '', assertions: [], expectations: [], origin: '' }

/** Only the file's form is checked, so that one with mistakes can be opened and mended. */
export function workspaceOf(name: string, text: string): Workspace {
  if (typeOf({ name, text }) === 'zed') return { ...BLANK, schema: text }
  const top = Field.topOf(readValidationYaml({ name, text }), 'the file', { refusesMisspelling: true })
  const keys = top.lenient([], ['schema', 'schemaFile', 'relationships', 'assertions', 'validation'])
  if (keys.schemaFile) throw keys.schemaFile.error('a page cannot read other files; put the schema under `schema`')
  if (!keys.schema && !keys.relationships) throw top.error('it has no `schema` or `relationships`')
  const textsIn = (list: Field): string[] => list.items('an item').flatMap((item) => (item.isNull ? [] : item.text()))
  const lists = Object.entries(keys.assertions?.lenient([], [...ASSERTION_KEYS.keys()]) ?? {})
  return {
    schema: keys.schema?.text() ?? '',
    relationships: keys.relationships?.text() ?? '',
    assertions: lists.flatMap(([key, list]) =>
      (list ? textsIn(list) : []).map((text) => ({ expected: ASSERTION_KEYS.get(key) ?? 'yes', text })),
    ),
    expectations: keys.validation?.merged().map(([key, list]) => [key, textsIn(list)]) ?? [],
    origin: text,
  }
}

function documentOf(text: string): Document {
  try {
    return readValidationYaml({ name: '', text }).document
  } catch (error) {
    if (error instanceof DocumentError) return new Document({})
    throw error
  }
}

export function yamlOf({ schema, relationships, assertions, origin }: Workspace): string {
  const document = documentOf(origin)
  // Nodes are changed in place, so that their comments and anchors stay.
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
