import { quote } from '../model/errors.js'
import { suggestion } from '../model/did-you-mean.js'
import { MOST_NESTING, MOST_SPLICED_CHARACTERS } from './limits.js'
import { parseError } from './source.js'
import type { Block, Member, Splice } from './syntax/ast.js'

/** Replaces each `...name` with the members of that partial. */
export class Partials {
  private readonly expanded = new Map<Block, readonly Member[]>()
  private readonly open = new Set<Block>()
  private splicedCharacters = 0

  constructor(private readonly byName: ReadonlyMap<string, Block>) {}

  membersOf(block: Block): readonly Member[] {
    let members = this.expanded.get(block)
    if (!members) {
      this.open.add(block)
      members = block.body.flatMap((entry) => (entry.kind === 'splice' ? this.splice(entry) : [entry]))
      this.open.delete(block)
      this.expanded.set(block, members)
    }
    return members
  }

  private splice({ name }: Splice): readonly Member[] {
    const partial = this.byName.get(name.text)
    if (!partial) {
      throw parseError(`unknown partial ${quote(name.text)}${suggestion(name.text, this.byName.keys())}`, name.span)
    }
    if (this.open.has(partial)) throw parseError(`partial ${quote(name.text)} includes itself`, name.span)
    if (this.open.size > MOST_NESTING) throw parseError(`partials are nested more than ${MOST_NESTING} deep`, name.span)
    const members = this.membersOf(partial)
    for (const { span, comments } of members) {
      this.splicedCharacters += comments.reduce((sum, comment) => sum + comment.length, span.end - span.start)
    }
    if (this.splicedCharacters > MOST_SPLICED_CHARACTERS) {
      throw parseError(`partials expand to more than ${MOST_SPLICED_CHARACTERS} characters`, name.span)
    }
    return members
  }
}
