// The compiler stage that expands partials, which are reusable groups of relations and permissions.

import { didYouMean } from '../model/did-you-mean.js'
import { quote } from '../model/errors.js'
import { MAX_NESTING, MAX_SPLICED_CHARACTERS } from './limits.js'
import { parseError } from './source.js'
import type { Block, Member, Splice } from './syntax/ast.js'

/**
 * Replaces each `...name` in a definition or partial with the members of the named partial.
 *
 * Each block is expanded once. An unknown or circular partial is a `SchemaError`, as is going past the limits on
 * nesting and on the total size of the expansions.
 */
export class PartialExpander {
  private readonly expanded = new Map<Block, readonly Member[]>()
  private readonly inProgress = new Set<Block>()
  private splicedCharacters = 0

  constructor(private readonly byName: ReadonlyMap<string, Block>) {}

  expand(block: Block): readonly Member[] {
    let members = this.expanded.get(block)
    if (!members) {
      this.inProgress.add(block)
      members = block.body.flatMap((entry) => (entry.kind === 'splice' ? this.splice(entry) : [entry]))
      this.inProgress.delete(block)
      this.expanded.set(block, members)
    }
    return members
  }

  private splice({ name }: Splice): readonly Member[] {
    const partial = this.byName.get(name.text)
    if (!partial) {
      throw parseError(`unknown partial ${quote(name.text)}${didYouMean(name.text, this.byName.keys())}`, name.span)
    }
    if (this.inProgress.has(partial)) throw parseError(`partial ${quote(name.text)} includes itself`, name.span)
    if (this.inProgress.size > MAX_NESTING)
      throw parseError(`partials are nested more than ${MAX_NESTING} deep`, name.span)
    const members = this.expand(partial)
    for (const { span, comments } of members) {
      this.splicedCharacters += comments.reduce((sum, comment) => sum + comment.length, span.end - span.start)
    }
    if (this.splicedCharacters > MAX_SPLICED_CHARACTERS) {
      throw parseError(`partials expand to more than ${MAX_SPLICED_CHARACTERS} characters`, name.span)
    }
    return members
  }
}
