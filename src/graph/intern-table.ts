// String interning in one typed array. It turns object ids into integers, and keeps their text off the JavaScript heap.

import { type Coroutine, runToCompletion } from '../model/concurrency/coroutine.js'
import { assert } from '../model/errors.js'
import { hashText } from './hash.js'
import { HashIndex, NO_SLOT } from './hash-index.js'
import { growArray } from './int-list.js'
import { NONE } from './reader.js'

// A record is these four words, followed by the text at one byte per character. A handle is the index of its first
// word.
const TYPE = 0
const REF_COUNT = 1
const LENGTH = 2
/** A word that the table's owner may use, which starts as 0. The graph keeps the object's first outgoing list here. */
export const OWNER_DATA = 3
const HEADER_WORDS = 4
const MAX_WORDS = 2 ** 30 - 1
const DECODE_CHUNK = 128
/** A reusable array of each length. V8 builds a string from a plain array far faster than from a typed one. */
const SCRATCH = Array.from({ length: DECODE_CHUNK + 1 }, (_, length) => Array.from({ length }, () => 0))

/**
 * The size of the record for a text of this length. Sizes are rounded up to a few classes, so freed records get reused.
 */
export function recordWords(length: number): number {
  const words = HEADER_WORDS + ((length + 3) >> 2)
  const step = 1 << Math.max(0, 28 - Math.clz32(words))
  return Math.ceil(words / step) * step
}

/**
 * Gives each pair of a type number and an ASCII text one integer handle. Entries are reference counted, and a handle
 * may be reused for another text once its count reaches 0.
 */
export class InternTable {
  words: Int32Array = new Int32Array(256)
  private bytes = new Uint8Array(this.words.buffer)
  private used = 1
  readonly index = new HashIndex()
  /** For each record size, the first free record. A free record holds the next one in its TYPE word. */
  private readonly freeLists = new Map<number, number>()

  get size(): number {
    return this.index.size
  }

  get usedBytes(): number {
    return this.used * 4
  }

  hasCapacityFor(words: number): boolean {
    return this.used + words <= this.words.length || this.words.length > MAX_WORDS
  }

  *reserve(words: number): Coroutine<void> {
    if (this.hasCapacityFor(words)) return
    this.words = yield* growArray(this.words, this.used + words)
    this.bytes = new Uint8Array(this.words.buffer, 0, Math.min(this.words.length, MAX_WORDS) * 4)
  }

  find(type: number, text: string): number {
    return this.lookUp(hashText(type, text), type, text)
  }

  /** Finds or adds a text, and increments its reference count. */
  retain(type: number, text: string): number {
    const hash = hashText(type, text)
    const handle = this.lookUp(hash, type, text) || this.add(hash, type, text)
    this.words[handle + REF_COUNT]++
    return handle
  }

  /** Decrements the reference count, and returns true if that freed the entry. */
  release(handle: number): boolean {
    const { words, index } = this
    if (--words[handle + REF_COUNT] > 0) return false
    index.removeAt(index.slotOf(hashText(words[handle + TYPE], this.textOf(handle)), handle))
    const size = recordWords(words[handle + LENGTH])
    words[handle + TYPE] = this.freeLists.get(size) ?? NONE
    this.freeLists.set(size, handle)
    return true
  }

  textOf(handle: number): string {
    const start = (handle + HEADER_WORDS) * 4
    const end = start + this.words[handle + LENGTH]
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
      const handle = index.valueAt(slot)
      if (words[handle + TYPE] !== type || words[handle + LENGTH] !== text.length) continue
      const start = (handle + HEADER_WORDS) * 4
      let same = 0
      while (same < text.length && bytes[start + same] === text.charCodeAt(same)) same++
      if (same === text.length) return handle
    }
    return NONE
  }

  private add(hash: number, type: number, text: string): number {
    const handle = this.allocate(recordWords(text.length))
    const { words, bytes } = this
    words[handle + TYPE] = type
    words[handle + REF_COUNT] = 0
    words[handle + OWNER_DATA] = 0
    words[handle + LENGTH] = text.length
    const start = (handle + HEADER_WORDS) * 4
    let seen = 0
    for (let at = 0; at < text.length; at++) {
      bytes[start + at] = text.charCodeAt(at)
      seen |= text.charCodeAt(at)
    }
    assert(seen < 128, 'stored names are ASCII')
    this.index.add(hash, handle)
    return handle
  }

  private allocate(size: number): number {
    const reused = this.freeLists.get(size) ?? NONE
    if (reused !== NONE) {
      this.freeLists.set(size, this.words[reused + TYPE])
      return reused
    }
    if (this.used + size > this.words.length) {
      if (this.used + size > MAX_WORDS) throw new RangeError('the graph cannot hold more than 4 GiB of names')
      runToCompletion(this.reserve(size))
    }
    this.used += size
    return this.used - size
  }
}
