// ZedTokens, the opaque names of revisions that clients pass back to get consistent reads.
//
// A token has SpiceDB's format: base64 of a protobuf message, whose field 3 is a message that holds the revision and
// the datastore's id as text. It is encoded by hand here, because the engine does not depend on protobuf.

import { CloveError } from '../model/errors.js'
import type { RevisionId } from '../model/revision.js'

// Field numbers of the outer message, and then of the inner one.
const V1_FIELD = 3
const LEGACY_FIELD = 2
const REVISION = 1
const DATASTORE = 2
// Fields that only Clove writes. Other protobuf readers skip them.
const MARK = 14
const DELIVERED = 15
const LENGTH_DELIMITED = 2
const VARINT = 0

function encodeField(number: number, content: Buffer): Buffer {
  return Buffer.concat([Buffer.of((number << 3) | LENGTH_DELIMITED, content.length), content])
}

function malformedTokenError(): CloveError {
  return new CloveError('invalid_argument', 'invalid ZedToken: pass a token exactly as a response gave it')
}

function decodeFields(message: Buffer): Map<number, Buffer> {
  const fields = new Map<number, Buffer>()
  let at = 0
  const varint = (): number => {
    for (let value = 0, scale = 1; at < message.length && scale < 2 ** 70; scale *= 128) {
      value += (message[at] & 127) * scale
      if (message[at++] < 128) return value
    }
    throw malformedTokenError()
  }
  while (at < message.length) {
    const tag = varint()
    const value = varint()
    if (tag % 8 === VARINT) continue
    if (tag % 8 !== LENGTH_DELIMITED || at + value > message.length) throw malformedTokenError()
    fields.set(Math.floor(tag / 8), message.subarray(at, at + value))
    at += value
  }
  return fields
}

export interface TokenPosition extends RevisionId {
  /**
   * Set in a token from the middle of a large revision: how many of its relationships a watch has passed, whether or
   * not they matched its filters. Only a watch reads this. To every other call, the token means the whole revision.
   */
  readonly delivered?: number
}

/** Encodes and decodes the ZedTokens of one datastore. It does not check that a decoded revision exists. */
export class TokenCodec {
  private readonly shortId: string
  // The last token encoded. Nearly every request encodes or decodes the newest one.
  private last: (RevisionId & { readonly token: string }) | undefined

  constructor(datastoreId: string) {
    this.shortId = datastoreId.slice(0, 8)
  }

  encode(revisionId: RevisionId): string {
    const { revision, mark } = revisionId
    if (revision !== this.last?.revision || mark !== this.last.mark)
      this.last = { revision, mark, token: this.encodeFields(revisionId) }
    return this.last.token
  }

  encodeMidRevision(revisionId: RevisionId, delivered: number): string {
    return this.encodeFields(revisionId, encodeField(DELIVERED, Buffer.from(String(delivered))))
  }

  /**
   * Returns undefined for a token of another datastore, and throws for a malformed one. Clove always writes a datastore
   * id, so a token without one is foreign too.
   */
  decode(token: string): TokenPosition | undefined {
    if (this.last && token === this.last.token) return this.last
    if (typeof token !== 'string' || token.length > 100_000 || !/^[A-Za-z0-9+/]+={0,2}$/.test(token))
      throw malformedTokenError()
    const outer = decodeFields(Buffer.from(token, 'base64'))
    const current = outer.get(V1_FIELD)
    if (!current && outer.has(LEGACY_FIELD)) return undefined
    const fields = current && decodeFields(current)
    const revision = fields?.get(REVISION)
    if (!revision?.length) throw malformedTokenError()
    if (fields?.get(DATASTORE)?.toString() !== this.shortId) return undefined
    const [mark, delivered] = [fields.get(MARK), fields.get(DELIVERED)]
    if (mark?.length !== 4) throw malformedTokenError()
    return { revision: parseDigits(revision), mark: mark.readInt32BE(), delivered: delivered && parseDigits(delivered) }
  }

  private encodeFields({ revision, mark }: RevisionId, ...more: Buffer[]): string {
    const markBytes = Buffer.alloc(4)
    markBytes.writeInt32BE(mark)
    const parts = [
      encodeField(REVISION, Buffer.from(String(revision))),
      encodeField(MARK, markBytes),
      encodeField(DATASTORE, Buffer.from(this.shortId)),
    ]
    return encodeField(V1_FIELD, Buffer.concat([...parts, ...more])).toString('base64')
  }
}

function parseDigits(digits: Buffer): number {
  if (!/^\d{1,20}$/.test(digits.toString())) throw malformedTokenError()
  return Number(digits.toString())
}
