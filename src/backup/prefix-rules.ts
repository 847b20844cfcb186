// Implements `--prefix-filter` and `--prefix-replacements`, which select and rename the definitions in a backup.

import { CloveError, messageOf, quote } from '../model/errors.js'
import type { Relationship } from '../model/relationship.js'
import { compileSchema } from '../schema/compile.js'
import { formatSchema } from '../schema/print/format.js'
import type { Schema } from '../schema/schema.js'
import { type Renaming, renameRelationship, renameSchema } from './rename.js'

const normalizePrefix = (text: string): string => text.trim().replace(/\/?$/, '/').replace(/^\/$/, '')

/**
 * Keeps only the definitions under one prefix, and then replaces prefixes. The schema and the relationships get the
 * same rules. Rules that would make the schema invalid are rejected.
 */
export class PrefixRules {
  private readonly filter: string
  /** Pairs of old and new prefix, with the longest old prefix first. */
  private readonly replacements: readonly (readonly string[])[]
  private readonly renaming: Renaming

  /** Each replacement has the form `old=new`. An empty side stands for names without a prefix. */
  constructor(filter: string, replacements: readonly string[]) {
    this.filter = normalizePrefix(filter)
    this.replacements = replacements
      .map((text) => {
        const sides = text.split('=').map(normalizePrefix)
        if (sides.length === 2) return sides
        throw new CloveError('invalid_argument', `--prefix-replacements: ${quote(text)} is not \`old=new\``)
      })
      .sort(([a], [b]) => b.length - a.length)
    if (new Map(this.replacements.map(([old, next]) => [old, next])).size < replacements.length)
      throw new CloveError('invalid_argument', '--prefix-replacements: a prefix can be replaced only once')
    const replace = (name: string): string => {
      const found = this.replacements.find(([old]) => (old ? name.startsWith(old) : !name.includes('/')))
      return found ? found[1] + name.slice(found[0].length) : name
    }
    this.renaming = { definition: replace, caveat: replace }
  }

  /** Returns the same text for the same rules, so that a resumed backup can verify that they have not changed. */
  toString(): string {
    return [this.filter, ...this.replacements.map((sides) => sides.join('=')).sort()].join(' ')
  }

  applyToSchema(text: string): string {
    if (!this.filter && this.replacements.length === 0) return text
    const kept = this.filterSchema(compileSchema(text))
    try {
      const result = formatSchema(renameSchema(kept, this.renaming))
      compileSchema(result)
      return result
    } catch (error) {
      throw new CloveError('invalid_argument', `with these prefixes the schema is not valid: ${messageOf(error)}`)
    }
  }

  applyToRelationships(relationships: readonly Relationship[]): readonly Relationship[] {
    const kept = relationships.filter(
      (each) => this.matchesFilter(each.resourceType) && this.matchesFilter(each.subjectType),
    )
    return this.replacements.length === 0 ? kept : kept.map((each) => renameRelationship(each, this.renaming))
  }

  private matchesFilter(name: string): boolean {
    return name.startsWith(this.filter)
  }

  /**
   * Keeps the definitions and caveats under the prefix. A caveat from outside it is kept too if a kept definition uses
   * it, because the relationships that carry it would otherwise be lost.
   */
  private filterSchema(schema: Schema): Schema {
    const definitions = new Map([...schema.definitions].filter(([name]) => this.matchesFilter(name)))
    if (definitions.size === 0)
      throw new CloveError('invalid_argument', `--prefix-filter: no definition is under ${quote(this.filter)}`)
    const used = new Set<string | undefined>()
    for (const { name, members } of definitions.values()) {
      for (const member of members.values()) {
        for (const { type, caveat } of member.kind === 'relation' ? member.allowed : []) {
          used.add(caveat?.text)
          if (this.matchesFilter(type.text)) continue
          const reference = `${quote(`${name}#${member.name.text}`)} refers to ${quote(type.text)}`
          throw new CloveError(
            'invalid_argument',
            `--prefix-filter: ${reference}, which is not under ${quote(this.filter)}`,
          )
        }
      }
    }
    return {
      definitions,
      caveats: new Map([...schema.caveats].filter(([name]) => this.matchesFilter(name) || used.has(name))),
    }
  }
}
