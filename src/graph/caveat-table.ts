// Stores the caveats of edges outside the JavaScript heap, so that an edge needs only an integer to refer to one.

import type { CaveatRef } from '../model/relationship.js'
import { InternTable } from './intern-table.js'

const MAX_PARSED_CHARACTERS = 4_000_000
const MIN_CHARGED_CHARACTERS = 100

/** Interns each caveat name with its stored context, as JSON text. A bounded cache keeps the ones in use parsed. */
export class CaveatTable {
  private readonly texts = new InternTable()
  private readonly parsed = new Map<number, CaveatRef>()
  private parsedCharacters = 0

  retain({ name, context }: CaveatRef): number {
    const ascii = JSON.stringify({ name, context }).replace(/[\u0080-\uffff]/g, (character) => {
      return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`
    })
    return this.texts.retain(0, ascii)
  }

  release(handle: number): void {
    if (this.texts.release(handle)) this.parsed.delete(handle)
  }

  get(handle: number): CaveatRef {
    return this.parsed.get(handle) ?? this.parse(handle)
  }

  private parse(handle: number): CaveatRef {
    const text = this.texts.textOf(handle)
    const caveat: CaveatRef = JSON.parse(text)
    if (this.parsedCharacters > MAX_PARSED_CHARACTERS) {
      this.parsed.clear()
      this.parsedCharacters = 0
    }
    this.parsed.set(handle, caveat)
    this.parsedCharacters += Math.max(text.length, MIN_CHARGED_CHARACTERS)
    return caveat
  }
}
