// CodeMirror highlighting and completion for relationships in their text form. Completions come from the schema.

import { StreamLanguage, type StringStream } from '@codemirror/language'
import type { Extension } from '@codemirror/state'
import type { Schema } from '../../schema/schema.js'
import { createCompletionSource } from './schema-language.js'

function readToken(stream: StringStream): string | null {
  if (stream.eatSpace()) return null
  if (stream.string.trimStart().startsWith('//') && stream.match(/.*/)) return 'comment'
  if (stream.match(/\[.*/)) return 'string'
  if (stream.match(/#\w*/)) return 'propertyName'
  if (stream.match(/:[^#@[\s]*/)) return null
  if (stream.match(/[\w/]+/)) return 'typeName'
  stream.next()
  return 'operator'
}

function completionsAfter(line: string, schema: Schema | undefined): Iterable<string> {
  if (line.endsWith('[')) return [...(schema?.caveats.keys() ?? []), 'expiration']
  if (/(^\s*|@)$/.test(line)) return schema?.definitions.keys() ?? []
  const type = /([\w/]+):[^#@]*#$/.exec(line)?.[1] ?? ''
  const members = [...(schema?.definitions.get(type)?.members.values() ?? [])]
  return members.filter(({ kind }) => kind === 'relation' || line.includes('@')).map(({ name }) => name.text)
}

export function relationshipLanguage(currentSchema: () => Schema | undefined): Extension {
  const autocomplete = createCompletionSource((from, { state }) =>
    completionsAfter(state.sliceDoc(state.doc.lineAt(from).from, from), currentSchema()),
  )
  return StreamLanguage.define({ token: readToken, languageData: { autocomplete, commentTokens: { line: '//' } } })
}
