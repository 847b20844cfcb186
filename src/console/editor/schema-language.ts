// CodeMirror highlighting, indentation and completion for the schema language.

import type { CompletionContext, CompletionResult } from '@codemirror/autocomplete'
import { StreamLanguage, type StringStream } from '@codemirror/language'
import { SCALAR_TYPES } from '../../caveat/parameter-type.js'
import { USE_FLAGS } from '../../schema/syntax/ast.js'

const KEYWORDS =
  /^(definition|relation|permission|caveat|partial|import|use|with|and|nil|self|expiration|in|true|false)$/

interface TokenizerState {
  inComment: boolean
  /** The last keyword, or `:` inside a relation's list of subject types. */
  after: string
  depth: number
}

function readToken(stream: StringStream, state: TokenizerState): string | null {
  if (state.inComment || stream.match('/*')) {
    state.inComment = !stream.match(/.*?\*\//)
    if (state.inComment) stream.skipToEnd()
    return 'comment'
  }
  if (stream.match(/\/\/.*/)) return 'comment'
  if (stream.match(/"(?:[^"\\]|\\.)*"?|'(?:[^'\\]|\\.)*'?/)) return 'string'
  if (stream.match(/\d[\w.]*/)) return 'number'
  if (stream.match(/->|[-+&|=<>!*]/)) return 'operator'
  if (stream.match(/\w+(\/\w+)*/)) {
    const { after } = state
    if (KEYWORDS.test(stream.current())) {
      state.after = stream.current()
      return 'keyword'
    }
    if (after === 'relation' || after === 'permission') {
      state.after = after === 'relation' ? ':' : ''
      return 'propertyName'
    }
    if (after !== ':') state.after = after === 'with' ? ':' : ''
    return after === '' ? null : 'typeName'
  }
  const character = stream.next()
  state.depth += character === '{' ? 1 : character === '}' ? -1 : 0
  return null
}

/**
 * Maps each definition to the names of its relations and permissions. It uses regular expressions instead of the
 * parser, because the text is rarely valid while it is being typed.
 */
function scanOutline(text: string): Map<string, string[]> {
  const blocks = [...text.matchAll(/\bdefinition\s+([\w/]+)\s*\{([^{}]*?)(?=\}|\bdefinition\b|$)/g)]
  return new Map(
    blocks.map(([, name, body]) => [
      name,
      [...body.matchAll(/\b(?:relation|permission)\s+(\w+)/g)].map(([, member]) => member),
    ]),
  )
}

function completionsAfter(before: string, text: string): Iterable<string> {
  const outline = scanOutline(text)
  const statement = /[^\n;{}]*$/.exec(before.slice(-2000))?.[0] ?? ''
  const currentDefinition = [...before.matchAll(/\bdefinition\s+([\w/]+)/g)].at(-1)?.[1] ?? ''
  if (statement.includes('//')) return []
  if (/^\s*use\s+$/.test(statement)) return USE_FLAGS
  if (/^\s*caveat\b.*\(.*\w(\s+|<)$/.test(statement)) return [...SCALAR_TYPES, 'list', 'map']
  if (/^\s*relation\b.*\b(with|and)\s+$/.test(statement))
    return [...[...text.matchAll(/\bcaveat\s+([\w/]+)/g)].map(([, name]) => name), 'expiration']
  if (/^\s*relation\b.*#$/.test(statement)) return outline.get(/([\w/]+)#$/.exec(statement)?.[1] ?? '') ?? []
  if (/^\s*relation\b.*[:|]\s*$/.test(statement)) return outline.keys()
  if (/^\s*permission\b.*(->|\.(any|all)\()\s*$/.test(statement)) return new Set([...outline.values()].flat())
  if (/^\s*permission\b.*=/.test(statement)) return outline.get(currentDefinition) ?? []
  if (statement.trim() !== '') return []
  return before.lastIndexOf('{') > before.lastIndexOf('}')
    ? ['relation', 'permission']
    : ['definition', 'caveat', 'use']
}

/**
 * Returns a CodeMirror completion source that offers `completionsAt(start of the current word)`. It triggers once a
 * word has been started, after `#`, `@` or `->`, or on request.
 */
export function createCompletionSource(completionsAt: (from: number, context: CompletionContext) => Iterable<string>) {
  return (context: CompletionContext): CompletionResult | null => {
    const from = context.matchBefore(/[\w/]*/)?.from ?? context.pos
    if (from === context.pos && !context.explicit && !context.matchBefore(/[#@]|->/)) return null
    return { from, options: [...completionsAt(from, context)].map((label) => ({ label })), validFor: /^[\w/]*$/ }
  }
}

export const SCHEMA_LANGUAGE = StreamLanguage.define<TokenizerState>({
  startState: () => ({ inComment: false, after: '', depth: 0 }),
  token: readToken,
  indent: ({ depth }, textAfter, { unit }) => Math.max(0, depth - Number(textAfter.startsWith('}'))) * unit,
  languageData: {
    commentTokens: { line: '//' },
    indentOnInput: /^\s*\}$/,
    autocomplete: createCompletionSource((from, { state }) =>
      completionsAfter(state.sliceDoc(0, from), state.doc.toString()),
    ),
  },
})
