import { createHmac, randomBytes } from 'node:crypto'
import { WILDCARD } from '../model/names.js'
import type { Relationship } from '../model/relationship.js'
import { compileSchema } from '../schema/compile.js'
import { formatSchema } from '../schema/print/format.js'
import { type Renaming, renameRelationship, renameSchema } from './rename.js'

/** About 50 MB of ids, counting what a `Map` spends on each. */
const MOST_NUMBERED_ID_BYTES = 50_000_000
const BYTES_PER_ENTRY = 100

export interface RedactionOptions {
  readonly definitions: boolean
  readonly relations: boolean
  readonly objectIds: boolean
  /** Told of each id and its stand-in when the two are first paired, or, past the numbered ids, every time. */
  readonly onObjectId?: (id: string, standIn: string) => void
}

/** Replaces names with `defN`, `cavN`, `relN` and `objN`, so that every check keeps its answer under the new names. */
export class Redaction {
  readonly definitions = new Map<string, string>()
  readonly caveats = new Map<string, string>()
  readonly relations = new Map<string, string>()
  private readonly ids = new Map<string, string>()
  private readonly key = randomBytes(32)
  private readonly renaming: Renaming

  constructor(
    private readonly options: RedactionOptions,
    private roomForIds = MOST_NUMBERED_ID_BYTES,
  ) {
    this.renaming = {
      ...(options.definitions && {
        definition: (name: string) => numbered(this.definitions, 'def', name),
        caveat: (name: string) => numbered(this.caveats, 'cav', name),
      }),
      ...(options.relations && { member: (name: string) => numbered(this.relations, 'rel', name) }),
      ...(options.objectIds && { id: (id: string) => this.standInFor(id) }),
      dropComments: true,
    }
  }

  schema(text: string): string {
    return formatSchema(renameSchema(compileSchema(text), this.renaming))
  }

  relationship(relationship: Relationship): Relationship {
    return renameRelationship(relationship, this.renaming)
  }

  /** Once the table is full, an id's number is a keyed hash of it: longer, but it needs no memory. */
  private standInFor(id: string): string {
    const known = id === WILDCARD ? id : this.ids.get(id)
    if (known) return known
    this.roomForIds -= id.length + BYTES_PER_ENTRY
    const hash = (): string => createHmac('sha256', this.key).update(id).digest('hex').slice(0, 28)
    const standIn = this.roomForIds >= 0 ? numbered(this.ids, 'obj', id) : `obj${BigInt(`0x1${hash()}`)}`
    this.options.onObjectId?.(id, standIn)
    return standIn
  }
}

function numbered(names: Map<string, string>, stem: string, name: string): string {
  const standIn = names.get(name) ?? `${stem}${names.size}`
  names.set(name, standIn)
  return standIn
}
