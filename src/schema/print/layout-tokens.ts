import { finish } from '../../model/concurrency/coroutine.js'
import { Lexer } from '../syntax/lexer.js'
import { parseSchema } from '../syntax/parse.js'
import type { Source } from '../source.js'

/** A token with the comments ahead of it. The last piece of a file has no text. */
export interface Piece {
  readonly text: string
  /**
   * `item` starts a definition, partial or caveat, `line` any other statement, and `within` goes on with one.
   * `cel` is the whole expression of a caveat.
   */
  readonly role: 'item' | 'line' | 'within' | 'cel'
  readonly comments: readonly { readonly text: string; readonly breaksBefore: number }[]
  /** The line breaks between it and the comment or token before it. */
  readonly breaksBefore: number
}

const COMMENT_OR_BREAK = /\/\/[^\n]*|\/\*[\s\S]*?\*\/|\n/g

/** All that a file says, which is everything but blanks and semicolons. Throws if it does not parse. */
export function piecesOf(source: Source): Piece[] {
  const { items } = finish(parseSchema(source))
  const itemEnds = new Map(items.map(({ span }) => [span.start, span.end]))
  const expressions = new Set(items.flatMap((item) => (item.kind === 'caveat' ? item.expression.start : [])))
  const members = items.flatMap((item) => (item.kind === 'caveat' ? [] : item.body))
  const memberStarts = new Set(members.flatMap((member) => (member.kind === 'splice' ? [] : member.span.start)))
  const lexer = new Lexer(source)
  const pieces: Piece[] = []
  let [read, itemEnd] = [0, 0]
  for (;;) {
    const token = lexer.next()
    const { text, start } = token
    if (text === ';') continue
    const before = pieces.at(-1)?.text
    itemEnd = itemEnds.get(start) ?? itemEnd
    const startsLine =
      start < itemEnd
        ? memberStarts.has(start) || (text === '...' && before !== '#')
        : before !== 'use' && token.kind !== 'string'
    const role = itemEnds.has(start) ? 'item' : startsLine ? 'line' : 'within'
    pieces.push({ text, role, ...readGap(source.text.slice(read, start)) })
    if (token.kind === 'end') return pieces
    read = token.end
    if (!expressions.has(read)) continue
    const { end } = lexer.expression(token)
    pieces.push({ text: source.text.slice(read, end), role: 'cel', comments: [], breaksBefore: 0 })
    read = end
  }
}

function readGap(gap: string): Pick<Piece, 'comments' | 'breaksBefore'> {
  const comments: Piece['comments'][number][] = []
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
