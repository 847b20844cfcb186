import { finish, type Work } from '../model/concurrency/coroutine.js'

const WORDS_PER_TURN = 2 ** 16

/** A copy of `words` with room for at least `length`. Pages that are never written take no memory. */
export function* enlarged(words: Int32Array, length: number): Work<Int32Array> {
  const larger = new Int32Array(Math.max(length, words.length * 2))
  for (let at = 0; at < words.length; at += WORDS_PER_TURN) {
    larger.set(words.subarray(at, at + WORDS_PER_TURN), at)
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
    if (this.length === this.words.length) this.words = finish(enlarged(this.words, 0))
    this.words[this.length++] = value
  }

  dropFirst(count: number): void {
    const rest = this.words.subarray(count, this.length)
    this.length = rest.length
    this.words = finish(enlarged(rest, 16))
  }
}
