// Growable arrays of 32-bit integers.

import { type Coroutine, runToCompletion } from '../model/concurrency/coroutine.js'

const WORDS_PER_YIELD = 2 ** 16

/**
 * Copies `words` into an array that is at least twice as large, and at least `length` long, pausing as it goes. The
 * spare room costs nothing until it is written, since the operating system maps pages lazily.
 */
export function* growArray(words: Int32Array, length: number): Coroutine<Int32Array> {
  const larger = new Int32Array(Math.max(length, words.length * 2))
  for (let at = 0; at < words.length; at += WORDS_PER_YIELD) {
    larger.set(words.subarray(at, at + WORDS_PER_YIELD), at)
    yield
  }
  return larger
}

/** A growing list of integers that lives outside the JavaScript heap. */
export class IntList {
  length = 0
  private words: Int32Array = new Int32Array(16)

  at(index: number): number {
    return this.words[index]
  }

  push(value: number): void {
    if (this.length === this.words.length) this.words = runToCompletion(growArray(this.words, 0))
    this.words[this.length++] = value
  }

  dropFirst(count: number): void {
    const rest = this.words.subarray(count, this.length)
    this.length = rest.length
    this.words = runToCompletion(growArray(rest, 16))
  }
}
