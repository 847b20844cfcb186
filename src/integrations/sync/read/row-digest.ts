// A checksum of a query's rows, with which paging.ts checks that the pages add up to the whole result.

import type { Row } from '../sources/rows.js'
import { isTimestamp } from '../sources/source.js'

function formatValue(value: unknown): string {
  if (typeof value !== 'object' || value === null) return String(value)
  if (value instanceof Uint8Array) return Buffer.from(value).toString('latin1')
  return isTimestamp(value) ? `${value.seconds}.${value.nanos}` : JSON.stringify(value)
}

/** Folds one number into a 32-bit hash. */
function mix(hash: number, value: number, multiplier: number): number {
  const product = Math.imul(hash ^ value, multiplier)
  return product ^ (product >>> 15)
}

/** A count and a 64-bit checksum of rows, in constant memory. The order of the rows does not matter. */
export class RowDigest {
  count = 0
  private low = 0
  private high = 0

  add(row: Row): void {
    let [low, high] = [1, 2]
    for (const value of row.values()) {
      const text = formatValue(value)
      for (let at = 0; at <= text.length; at++) {
        // Each value ends with a number that no character has. NULL gets its own, so that it differs from the text
        // `null`.
        const unit = at < text.length ? text.charCodeAt(at) : value === null ? -1 : -2
        low = mix(low, unit, 0x9e3779b1)
        high = mix(high, unit, 0x85ebca6b)
      }
    }
    this.count++
    this.low = (this.low + low) | 0
    this.high = (this.high + high) | 0
  }

  equals(other: RowDigest): boolean {
    return this.count === other.count && this.low === other.low && this.high === other.high
  }
}
