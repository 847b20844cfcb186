import { hashInt } from './hash.js'

/** Up to this size a scan beats a hash, and most sets never grow past it. */
const MOST_SCANNED = 16
/** Past this size, a set is split, so that it never has one large table to copy. */
const MOST_IN_ONE_TABLE = 8192
const PART_BITS = 8

/** Pairs of key and flags, by open addressing. A plain array is cheap to make, and a typed one to keep. */
class FlagTable {
  size = 0

  constructor(public pairs: number[] | Int32Array) {}

  /** The key's slot, or the free one where it would go. */
  slotOf(key: number, hash: number): number {
    const { pairs } = this
    const mask = pairs.length - 2
    let slot = hash & mask
    while (pairs[slot + 1] !== 0 && pairs[slot] !== key) slot = (slot + 2) & mask
    return slot
  }

  add(key: number, hash: number, flags: number): number {
    const { pairs } = this
    const slot = this.slotOf(key, hash)
    const before = pairs[slot + 1]
    pairs[slot] = key
    pairs[slot + 1] = before | flags
    if (before === 0 && ++this.size * 3 > pairs.length) this.grow()
    return before
  }

  private grow(): void {
    const old = this.pairs
    this.pairs = Array.isArray(old) ? new Array<number>(old.length * 4).fill(0) : new Int32Array(old.length * 2)
    this.size = 0
    for (let slot = 0; slot < old.length; slot += 2)
      if (old[slot + 1] !== 0) this.add(old[slot], hashInt(old[slot]), old[slot + 1])
  }
}

/** A set of integers, each with a few flag bits. Unlike a `Map`, it does not stop at 16 million. */
export class IntFlags {
  /** In the order of first arrival. */
  readonly keys: number[] = []
  /** Beside the keys, until there are tables. */
  private readonly scannedFlags: number[] = []
  private tables: FlagTable[] | undefined = undefined

  /** 0 for a key that is absent. */
  get(key: number): number {
    const { tables } = this
    if (!tables) {
      const position = this.scanFor(key)
      return position < 0 ? 0 : this.scannedFlags[position]
    }
    const hash = hashInt(key)
    const table = tableFor(tables, hash)
    return table.pairs[table.slotOf(key, hash) + 1]
  }

  /** Sets the given bits, which must not be 0, and returns those that were set before. */
  add(key: number, flags: number): number {
    const { keys, tables, scannedFlags } = this
    if (tables) {
      const hash = hashInt(key)
      const before = tableFor(tables, hash).add(key, hash, flags)
      if (before === 0 && keys.push(key) === MOST_IN_ONE_TABLE) this.split()
      return before
    }
    const position = this.scanFor(key)
    if (position >= 0) {
      const before = scannedFlags[position]
      scannedFlags[position] = before | flags
      return before
    }
    keys.push(key)
    if (scannedFlags.push(flags) > MOST_SCANNED)
      this.moveTo([new FlagTable(new Array<number>(16 * MOST_SCANNED).fill(0))])
    return 0
  }

  private split(): void {
    this.moveTo(Array.from({ length: 2 ** PART_BITS }, () => new FlagTable(new Int32Array(256))))
  }

  private moveTo(tables: FlagTable[]): void {
    for (const key of this.keys) {
      const hash = hashInt(key)
      tableFor(tables, hash).add(key, hash, this.get(key))
    }
    this.tables = tables
  }

  private scanFor(key: number): number {
    const { keys } = this
    let position = keys.length - 1
    while (position >= 0 && keys[position] !== key) position--
    return position
  }
}

function tableFor(tables: readonly FlagTable[], hash: number): FlagTable {
  return tables[(hash >>> (32 - PART_BITS)) & (tables.length - 1)]
}
