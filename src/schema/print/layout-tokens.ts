// Tokenizes a schema file for the source formatter (`format-file.ts`). Unlike the parser's tokens, these keep every
// comment and count the line breaks, and each says what part it plays in its statement. The lexer drops some comments,
// so they are read again here, from the text between its tokens.

import { runToCompletion } from '../../model/concurrency/coroutine.js'
import type { Source } from '../source.js'
import { Lexer } from '../syntax/lexer.js'
import { parseSchema } from '../syntax/parse.js'

/** A token with the comments before it. The last token of a file has empty text, and holds any final comments. */
export interface LayoutToken {
  readonly text: string
  /**
   * `item` starts a definition, partial or caveat. `line` starts any other statement, and `within` continues a
   * statement. `cel` is the whole expression of a caveat.
   */
  readonly role: 'item' | 'line' | 'within' | 'cel'
  readonly comments: readonly { readonly text: string; readonly breaksBefore: number }[]
  /** The number of line breaks between this token and the comment or token before it. */
  readonly breaksBefore: number
}

const COMMENT_OR_BREAK = /\/\/[^\n]*|\/\*[\s\S]*?\*\/|\n/g

/** Returns everything in a file except whitespace and semicolons. Throws if the file does not parse. */
export function readLayoutTokens(source: Source): LayoutToken[] {
  const { items } = runToCompletion(parseSchema(source))
  const itemEnds = new Map(items.map(({ span }) => [span.start, span.end]))
  const expressions = new Set(items.flatMap((item) => (item.kind === 'caveat' ? item.expression.start : [])))
  const members = items.flatMap((item) => (item.kind === 'caveat' ? [] : item.body))
  const memberStarts = new Set(members.flatMap((member) => (member.kind === 'splice' ? [] : member.span.start)))
  const lexer = new Lexer(source)
  const tokens: LayoutToken[] = []
  let [offset, itemEnd] = [0, 0]
  for (;;) {
    const token = lexer.next()
    const { text, start } = token
    if (text === ';') continue
    const previousText = tokens.at(-1)?.text
    itemEnd = itemEnds.get(start) ?? itemEnd
    const startsLine =
      start < itemEnd
        ? memberStarts.has(start) || (text === '...' && previousText !== '#')
        : previousText !== 'use' && token.kind !== 'string'
    const role = itemEnds.has(start) ? 'item' : startsLine ? 'line' : 'within'
    tokens.push({ text, role, ...readGap(source.text.slice(offset, start)) })
    if (token.kind === 'end') return tokens
    offset = token.end
    if (!expressions.has(offset)) continue
    const { end } = lexer.readCelExpression(token)
    tokens.push({ text: source.text.slice(offset, end), role: 'cel', comments: [], breaksBefore: 0 })
    offset = end
  }
}

function readGap(gap: string): Pick<LayoutToken, 'comments' | 'breaksBefore'> {
  const comments: LayoutToken['comments'][number][] = []
  let breaksBefore = 0
  for (const [text] of gap.matchAll(COMMENT_OR_BREAK)) {
    if (text === '\n') breaksBefore++
    else {
      comments.push({ text, breaksBefore })
      breaksBefore = 0
    }
  }
  return { comments, breaksBefore }
}
