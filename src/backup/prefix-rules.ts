import { CloveError, messageOf, quote } from '../model/errors.js'
import type { Relationship } from '../model/relationship.js'
import { compileSchema } from '../schema/compile.js'
import { formatSchema } from '../schema/print/format.js'
import type { Schema } from '../schema/schema.js'
import { type Renaming, renameRelationship, renameSchema } from './rename.js'

const asPrefix = (text: string): string => text.trim().replace(/\/?$/, '/').replace(/^\/$/, '')

/** Keeps the definitions under one prefix, and then moves names from prefix to prefix. */
export class Prefixes {
  private readonly filter: string
  /** The longest old prefix first. */
  private readonly replacements: readonly (readonly string[])[]
  private readonly renaming: Renaming

  /** Each replacement is `old=new`, where either side may be empty, for names without a prefix. */
  constructor(filter: string, replacements: readonly string[]) {
    this.filter = asPrefix(filter)
    this.replacements = replacements
      .map((text) => {
        const sides = text.split('=').map(asPrefix)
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

  /** Equal for equal rules. */
  toString(): string {
    return [this.filter, ...this.replacements.map((sides) => sides.join('=')).sort()].join(' ')
  }

  schema(text: string): string {
    if (!this.filter && this.replacements.length === 0) return text
    const kept = this.filtered(compileSchema(text))
    try {
      const result = formatSchema(renameSchema(kept, this.renaming))
      compileSchema(result)
      return result
    } catch (error) {
      throw new CloveError('invalid_argument', `with these prefixes the schema is not valid: ${messageOf(error)}`)
    }
  }

  relationships(relationships: readonly Relationship[]): readonly Relationship[] {
    const kept = relationships.filter((each) => this.keeps(each.resourceType) && this.keeps(each.subjectType))
    return this.replacements.length === 0 ? kept : kept.map((each) => renameRelationship(each, this.renaming))
  }

  private keeps(name: string): boolean {
    return name.startsWith(this.filter)
  }

  /** A caveat from elsewhere stays if it is used, as the relationships that carry it would otherwise be lost. */
  private filtered(schema: Schema): Schema {
    const definitions = new Map([...schema.definitions].filter(([name]) => this.keeps(name)))
    if (definitions.size === 0)
      throw new CloveError('invalid_argument', `--prefix-filter: no definition is under ${quote(this.filter)}`)
    const used = new Set<string | undefined>()
    for (const { name, members } of definitions.values()) {
      for (const member of members.values()) {
        for (const { type, caveat } of member.kind === 'relation' ? member.allowed : []) {
          used.add(caveat?.text)
          if (this.keeps(type.text)) continue
          const reference = `${quote(`${name}#${member.name.text}`)} refers to ${quote(type.text)}`
          throw new CloveError(
            'invalid_argument',
            `--prefix-filter: ${reference}, which is not under ${quote(this.filter)}`,
          )
        }
      }
    }
    return { definitions, caveats: new Map([...schema.caveats].filter(([name]) => this.keeps(name) || used.has(name))) }
  }
}
