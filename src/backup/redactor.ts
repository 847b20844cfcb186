// Chooses the aliases for `clove backup redact`, which `rename.ts` then applies. Redaction replaces the names of
// definitions, caveats, relations and permissions, and every object id but the wildcard. It also drops the schema's
// comments. It keeps caveats' parameters, expressions and stored contexts, and expiry times.

import { createHmac, randomBytes } from 'node:crypto'
import { WILDCARD } from '../model/names.js'
import type { Relationship } from '../model/relationship.js'
import { compileSchema } from '../schema/compile.js'
import { formatSchema } from '../schema/print/format.js'
import { type Renaming, renameRelationship, renameSchema } from './rename.js'

/**
 * The memory for the table of numbered ids: about 50 MB, including an estimate of a `Map`'s overhead for each entry.
 */
const MAX_NUMBERED_ID_BYTES = 50_000_000
const BYTES_PER_ENTRY = 100

export interface RedactorOptions {
  readonly definitions: boolean
  readonly relations: boolean
  readonly objectIds: boolean
  /**
   * Called when an id is first given an alias. Once the table is full, it is called every time that a later id occurs.
   */
  readonly onObjectId?: (id: string, alias: string) => void
}

/**
 * Replaces names with the aliases `defN`, `cavN`, `relN` and `objN`. A name always gets the same alias, and different
 * names get different ones, so every check keeps its answer under the new names.
 */
export class Redactor {
  readonly definitions = new Map<string, string>()
  readonly caveats = new Map<string, string>()
  readonly relations = new Map<string, string>()
  private readonly ids = new Map<string, string>()
  private readonly key = randomBytes(32)
  private readonly renaming: Renaming

  constructor(
    private readonly options: RedactorOptions,
    private remainingIdBytes = MAX_NUMBERED_ID_BYTES,
  ) {
    this.renaming = {
      ...(options.definitions && {
        definition: (name: string) => numberedAlias(this.definitions, 'def', name),
        caveat: (name: string) => numberedAlias(this.caveats, 'cav', name),
      }),
      ...(options.relations && { member: (name: string) => numberedAlias(this.relations, 'rel', name) }),
      ...(options.objectIds && { id: (id: string) => this.redactId(id) }),
      dropComments: true,
    }
  }

  redactSchema(text: string): string {
    return formatSchema(renameSchema(compileSchema(text), this.renaming))
  }

  redactRelationship(relationship: Relationship): Relationship {
    return renameRelationship(relationship, this.renaming)
  }

  /**
   * Returns the alias of an id. Once the table is full, the alias is built from a keyed hash of the id, which is longer
   * but needs no memory.
   */
  private redactId(id: string): string {
    const existing = id === WILDCARD ? id : this.ids.get(id)
    if (existing) return existing
    this.remainingIdBytes -= id.length + BYTES_PER_ENTRY
    const hash = (): string => createHmac('sha256', this.key).update(id).digest('hex').slice(0, 28)
    const alias = this.remainingIdBytes >= 0 ? numberedAlias(this.ids, 'obj', id) : `obj${BigInt(`0x1${hash()}`)}`
    this.options.onObjectId?.(id, alias)
    return alias
  }
}

function numberedAlias(names: Map<string, string>, stem: string, name: string): string {
  const alias = names.get(name) ?? `${stem}${names.size}`
  names.set(name, alias)
  return alias
}
