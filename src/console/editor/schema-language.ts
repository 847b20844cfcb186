import type { CompletionContext, CompletionResult } from '@codemirror/autocomplete'
import { StreamLanguage, type StringStream } from '@codemirror/language'
import { SCALAR_TYPES } from '../../caveat/parameter-type.js'
import { FLAGS } from '../../schema/syntax/ast.js'

const KEYWORDS =
  /^(definition|relation|permission|caveat|partial|import|use|with|and|nil|self|expiration|in|true|false)$/

interface Place {
  inComment: boolean
  /** The last keyword, or `:` once a relation's types have begun. */
  after: string
  depth: number
}

function tokenAt(stream: StringStream, place: Place): string | null {
  if (place.inComment || stream.match('/*')) {
    place.inComment = !stream.match(/.*?\*\//)
    if (place.inComment) stream.skipToEnd()
    return 'comment'
  }
  if (stream.match(/\/\/.*/)) return 'comment'
  if (stream.match(/"(?:[^"\\]|\\.)*"?|'(?:[^'\\]|\\.)*'?/)) return 'string'
  if (stream.match(/\d[\w.]*/)) return 'number'
  if (stream.match(/->|[-+&|=<>!*]/)) return 'operator'
  if (stream.match(/\w+(\/\w+)*/)) {
    const { after } = place
    if (KEYWORDS.test(stream.current())) {
      place.after = stream.current()
      return 'keyword'
    }
    if (after === 'relation' || after === 'permission') {
      place.after = after === 'relation' ? ':' : ''
      return 'propertyName'
    }
    if (after !== ':') place.after = after === 'with' ? ':' : ''
    return after === '' ? null : 'typeName'
  }
  const character = stream.next()
  place.depth += character === '{' ? 1 : character === '}' ? -1 : 0
  return null
}

/** Read by pattern, as the text is seldom valid while it is being typed. */
function outlineOf(text: string): Map<string, string[]> {
  const blocks = [...text.matchAll(/\bdefinition\s+([\w/]+)\s*\{([^{}]*?)(?=\}|\bdefinition\b|$)/g)]
  return new Map(
    blocks.map(([, name, body]) => [
      name,
      [...body.matchAll(/\b(?:relation|permission)\s+(\w+)/g)].map(([, member]) => member),
    ]),
  )
}

function wordsAfter(before: string, text: string): Iterable<string> {
  const outline = outlineOf(text)
  const statement = /[^\n;{}]*$/.exec(before.slice(-2000))?.[0] ?? ''
  const own = [...before.matchAll(/\bdefinition\s+([\w/]+)/g)].at(-1)?.[1] ?? ''
  if (statement.includes('//')) return []
  if (/^\s*use\s+$/.test(statement)) return FLAGS
  if (/^\s*caveat\b.*\(.*\w(\s+|<)$/.test(statement)) return [...SCALAR_TYPES, 'list', 'map']
  if (/^\s*relation\b.*\b(with|and)\s+$/.test(statement))
    return [...[...text.matchAll(/\bcaveat\s+([\w/]+)/g)].map(([, name]) => name), 'expiration']
  if (/^\s*relation\b.*#$/.test(statement)) return outline.get(/([\w/]+)#$/.exec(statement)?.[1] ?? '') ?? []
  if (/^\s*relation\b.*[:|]\s*$/.test(statement)) return outline.keys()
  if (/^\s*permission\b.*(->|\.(any|all)\()\s*$/.test(statement)) return new Set([...outline.values()].flat())
  if (/^\s*permission\b.*=/.test(statement)) return outline.get(own) ?? []
  if (statement.trim() !== '') return []
  return before.lastIndexOf('{') > before.lastIndexOf('}')
    ? ['relation', 'permission']
    : ['definition', 'caveat', 'use']
}

/** Offers `wordsAt` the start of the word under the cursor, once something has been typed there. */
export function completing(wordsAt: (from: number, context: CompletionContext) => Iterable<string>) {
  return (context: CompletionContext): CompletionResult | null => {
    const from = context.matchBefore(/[\w/]*/)?.from ?? context.pos
    if (from === context.pos && !context.explicit && !context.matchBefore(/[#@]|->/)) return null
    return { from, options: [...wordsAt(from, context)].map((label) => ({ label })), validFor: /^[\w/]*$/ }
  }
}

export const SCHEMA_LANGUAGE = StreamLanguage.define<Place>({
  startState: () => ({ inComment: false, after: '', depth: 0 }),
  token: tokenAt,
  indent: ({ depth }, textAfter, { unit }) => Math.max(0, depth - Number(textAfter.startsWith('}'))) * unit,
  languageData: {
    commentTokens: { line: '//' },
    indentOnInput: /^\s*\}$/,
    autocomplete: completing((from, { state }) => wordsAfter(state.sliceDoc(0, from), state.doc.toString())),
  },
})
