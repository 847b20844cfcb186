import { CloveError } from '../model/errors.js'
import type { Point } from '../model/revision.js'

// A ZedToken is base64 of a protobuf message, whose field 3 holds a revision (1) and a datastore id (2) as text.
const CURRENT_FORM = 3
const OLD_FORM = 2
const REVISION = 1
const DATASTORE = 2
// Our own additions, which other readers skip.
const MARK = 14
const DELIVERED = 15
const LENGTH_DELIMITED = 2
const VARINT = 0

function field(number: number, content: Buffer): Buffer {
  return Buffer.concat([Buffer.of((number << 3) | LENGTH_DELIMITED, content.length), content])
}

function malformed(): CloveError {
  return new CloveError('invalid_argument', 'invalid ZedToken: pass a token exactly as a response gave it')
}

function fieldsOf(message: Buffer): Map<number, Buffer> {
  const fields = new Map<number, Buffer>()
  let at = 0
  const varint = (): number => {
    for (let value = 0, scale = 1; at < message.length && scale < 2 ** 70; scale *= 128) {
      value += (message[at] & 127) * scale
      if (message[at++] < 128) return value
    }
    throw malformed()
  }
  while (at < message.length) {
    const tag = varint()
    const value = varint()
    if (tag % 8 === VARINT) continue
    if (tag % 8 !== LENGTH_DELIMITED || at + value > message.length) throw malformed()
    fields.set(Math.floor(tag / 8), message.subarray(at, at + value))
    at += value
  }
  return fields
}

export interface Position extends Point {
  /** For a watch that has delivered only the first entries of a revision. Elsewhere it means the whole revision. */
  readonly delivered?: number
}

/** Writes and reads the ZedTokens of one datastore. */
export class Tokens {
  private readonly shortId: string
  // Nearly every request uses the newest token, in both directions.
  private last: (Point & { readonly token: string }) | undefined

  constructor(datastoreId: string) {
    this.shortId = datastoreId.slice(0, 8)
  }

  of(point: Point): string {
    const { revision, mark } = point
    if (revision !== this.last?.revision || mark !== this.last.mark)
      this.last = { revision, mark, token: this.encode(point) }
    return this.last.token
  }

  within(point: Point, delivered: number): string {
    return this.encode(point, field(DELIVERED, Buffer.from(String(delivered))))
  }

  /** Undefined for a token of another datastore. Clove always writes an id, so one without is not ours either. */
  positionOf(token: string): Position | undefined {
    if (this.last && token === this.last.token) return this.last
    if (typeof token !== 'string' || token.length > 100_000 || !/^[A-Za-z0-9+/]+={0,2}$/.test(token)) throw malformed()
    const forms = fieldsOf(Buffer.from(token, 'base64'))
    const current = forms.get(CURRENT_FORM)
    if (!current && forms.has(OLD_FORM)) return undefined
    const fields = current && fieldsOf(current)
    const revision = fields?.get(REVISION)
    if (!revision?.length) throw malformed()
    if (fields?.get(DATASTORE)?.toString() !== this.shortId) return undefined
    const [mark, delivered] = [fields.get(MARK), fields.get(DELIVERED)]
    if (mark?.length !== 4) throw malformed()
    return { revision: numberIn(revision), mark: mark.readInt32BE(), delivered: delivered && numberIn(delivered) }
  }

  private encode({ revision, mark }: Point, ...more: Buffer[]): string {
    const markBytes = Buffer.alloc(4)
    markBytes.writeInt32BE(mark)
    const parts = [
      field(REVISION, Buffer.from(String(revision))),
      field(MARK, markBytes),
      field(DATASTORE, Buffer.from(this.shortId)),
    ]
    return field(CURRENT_FORM, Buffer.concat([...parts, ...more])).toString('base64')
  }
}

function numberIn(digits: Buffer): number {
  if (!/^\d{1,20}$/.test(digits.toString())) throw malformed()
  return Number(digits.toString())
}
