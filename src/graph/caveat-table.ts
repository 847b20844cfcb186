import type { CaveatRef } from '../model/relationship.js'
import { NameTable } from './intern-table.js'

const MOST_PARSED_CHARACTERS = 4_000_000
const LEAST_CHARGED_CHARACTERS = 100

/** Interns caveats with their stored contexts as JSON text, and keeps some of them parsed. */
export class CaveatTable {
  private readonly texts = new NameTable()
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
    if (this.parsedCharacters > MOST_PARSED_CHARACTERS) {
      this.parsed.clear()
      this.parsedCharacters = 0
    }
    this.parsed.set(handle, caveat)
    this.parsedCharacters += Math.max(text.length, LEAST_CHARGED_CHARACTERS)
    return caveat
  }
}
