// The "visited" set of graph walks, built to be cheap both for a handful of objects and for many millions.

import { hashInt } from './hash.js'

/** Up to this size a linear scan is faster than hashing, and most maps never grow past it. */
const MAX_LINEAR_SCAN = 16
/** At this size the map is split into shards, so that growing never has to copy one large table. */
const MAX_IN_ONE_TABLE = 8192
const SHARD_BITS = 8

/**
 * An open-addressing table of key and flags pairs. Small tables use a plain array, which is cheap to create. Shards use
 * a typed array, which is cheap for the garbage collector.
 */
class FlagTable {
  size = 0

  constructor(public pairs: number[] | Int32Array) {}

  /** Returns the key's slot, or the free slot where it would go. */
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

/** Maps integers to a few flag bits each. Unlike a `Map`, it is not limited to 16 million entries. */
export class IntFlagMap {
  /** The keys, in insertion order. */
  readonly keys: number[] = []
  /** The flags of `keys`, by position. Used only while the map is too small to have tables. */
  private readonly scannedFlags: number[] = []
  private tables: FlagTable[] | undefined = undefined

  /** Returns 0 if the key is absent. */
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
      if (before === 0 && keys.push(key) === MAX_IN_ONE_TABLE) this.shard()
      return before
    }
    const position = this.scanFor(key)
    if (position >= 0) {
      const before = scannedFlags[position]
      scannedFlags[position] = before | flags
      return before
    }
    keys.push(key)
    if (scannedFlags.push(flags) > MAX_LINEAR_SCAN)
      this.moveTo([new FlagTable(new Array<number>(16 * MAX_LINEAR_SCAN).fill(0))])
    return 0
  }

  private shard(): void {
    this.moveTo(Array.from({ length: 2 ** SHARD_BITS }, () => new FlagTable(new Int32Array(256))))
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
  return tables[(hash >>> (32 - SHARD_BITS)) & (tables.length - 1)]
}
