import { assert } from '../model/errors.js'
import { finish, type Work } from '../model/concurrency/coroutine.js'
import { hashText } from './hash.js'
import { HashIndex, NO_SLOT } from './hash-index.js'
import { enlarged } from './int-list.js'
import { NONE } from './reader.js'

// A record is these four words, then the text, a byte for each character. Its position is its handle.
const TYPE = 0
const USES = 1
const LENGTH = 2
/** A word that the table's owner may use. It starts as 0. */
export const ATTACHMENT = 3
const HEADER_WORDS = 4
const MOST_WORDS = 2 ** 30 - 1
const DECODE_CHUNK = 128
/** One array of each length. The runtime makes text from a plain array far faster than from a typed one. */
const SCRATCH = Array.from({ length: DECODE_CHUNK + 1 }, (_, length) => Array.from({ length }, () => 0))

/** Long records are rounded up to one of a few sizes, so that freed ones find takers. */
export function recordWords(length: number): number {
  const words = HEADER_WORDS + ((length + 3) >> 2)
  const step = 1 << Math.max(0, 28 - Math.clz32(words))
  return Math.ceil(words / step) * step
}

/** Interns ASCII text under a type number. A name lives for as long as something uses it. */
export class NameTable {
  words: Int32Array = new Int32Array(256)
  private bytes = new Uint8Array(this.words.buffer)
  private used = 1
  readonly index = new HashIndex()
  /** For each record size, the first free record; each holds the next in place of its type. */
  private readonly free = new Map<number, number>()

  get size(): number {
    return this.index.size
  }

  get usedBytes(): number {
    return this.used * 4
  }

  hasRoomFor(words: number): boolean {
    return this.used + words <= this.words.length || this.words.length > MOST_WORDS
  }

  *makeRoomFor(words: number): Work<void> {
    if (this.hasRoomFor(words)) return
    this.words = yield* enlarged(this.words, this.used + words)
    this.bytes = new Uint8Array(this.words.buffer, 0, Math.min(this.words.length, MOST_WORDS) * 4)
  }

  find(type: number, text: string): number {
    return this.lookUp(hashText(type, text), type, text)
  }

  /** Finds or adds a name, and counts one more use of it. */
  retain(type: number, text: string): number {
    const hash = hashText(type, text)
    const name = this.lookUp(hash, type, text) || this.add(hash, type, text)
    this.words[name + USES]++
    return name
  }

  /** Counts one use less, and returns whether that was the last, after which the handle may be reassigned. */
  release(name: number): boolean {
    const { words, index } = this
    if (--words[name + USES] > 0) return false
    index.removeAt(index.slotOf(hashText(words[name + TYPE], this.textOf(name)), name))
    const size = recordWords(words[name + LENGTH])
    words[name + TYPE] = this.free.get(size) ?? NONE
    this.free.set(size, name)
    return true
  }

  textOf(name: number): string {
    const start = (name + HEADER_WORDS) * 4
    const end = start + this.words[name + LENGTH]
    const { bytes } = this
    let text = ''
    for (let at = start; at < end; at += DECODE_CHUNK) {
      const length = Math.min(end - at, DECODE_CHUNK)
      const codes = SCRATCH[length]
      for (let index = 0; index < length; index++) codes[index] = bytes[at + index]
      text += String.fromCharCode(...codes)
    }
    return text
  }

  private lookUp(hash: number, type: number, text: string): number {
    const { words, bytes, index } = this
    for (let slot = index.first(hash); slot !== NO_SLOT; slot = index.next(slot)) {
      const name = index.valueAt(slot)
      if (words[name + TYPE] !== type || words[name + LENGTH] !== text.length) continue
      const start = (name + HEADER_WORDS) * 4
      let same = 0
      while (same < text.length && bytes[start + same] === text.charCodeAt(same)) same++
      if (same === text.length) return name
    }
    return NONE
  }

  private add(hash: number, type: number, text: string): number {
    const name = this.allocate(recordWords(text.length))
    const { words, bytes } = this
    words[name + TYPE] = type
    words[name + USES] = 0
    words[name + ATTACHMENT] = 0
    words[name + LENGTH] = text.length
    const start = (name + HEADER_WORDS) * 4
    let seen = 0
    for (let at = 0; at < text.length; at++) {
      bytes[start + at] = text.charCodeAt(at)
      seen |= text.charCodeAt(at)
    }
    assert(seen < 128, 'stored names are ASCII')
    this.index.add(hash, name)
    return name
  }

  private allocate(size: number): number {
    const reused = this.free.get(size) ?? NONE
    if (reused !== NONE) {
      this.free.set(size, this.words[reused + TYPE])
      return reused
    }
    if (this.used + size > this.words.length) {
      if (this.used + size > MOST_WORDS) throw new RangeError('the graph cannot hold more than 4 GiB of names')
      finish(this.makeRoomFor(size))
    }
    this.used += size
    return this.used - size
  }
}
