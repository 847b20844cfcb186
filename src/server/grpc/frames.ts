// gRPC's message framing, in which each message is preceded by a compression flag and its length.

import { CloveError } from '../../model/errors.js'

/** One length-prefixed message. */
export interface Frame {
  readonly compressed: boolean
  readonly payload: Uint8Array
}

/** A flag byte and a 32-bit length. */
const PREFIX_BYTES = 5
const EMPTY: Buffer = Buffer.alloc(0)

export function encodeFrames(messages: readonly Uint8Array[]): Buffer {
  let size = 0
  for (const message of messages) size += PREFIX_BYTES + message.length
  const bytes = Buffer.allocUnsafe(size)
  let offset = 0
  for (const message of messages) {
    bytes[offset] = 0
    bytes.writeUInt32BE(message.length, offset + 1)
    bytes.set(message, offset + PREFIX_BYTES)
    offset += PREFIX_BYTES + message.length
  }
  return bytes
}

/**
 * Splits a body, which arrives in chunks of any size, into frames. It takes time linear in the body's size, and rejects
 * an oversized message as soon as it has read the length.
 */
export class FrameReader {
  private prefixBytesRead = 0
  private compressed = false
  private payloadBytes = 0
  private partial: Buffer = EMPTY
  private partialBytes = 0

  constructor(private readonly maxPayloadBytes: number) {}

  /** Returns the frames that `chunk` completes. They may share its memory. */
  push(chunk: Buffer): Frame[] {
    const frames: Frame[] = []
    let offset = 0
    while (offset < chunk.length) {
      while (this.prefixBytesRead < PREFIX_BYTES) {
        if (offset === chunk.length) return frames
        this.readPrefixByte(chunk[offset++])
      }
      const piece = chunk.subarray(offset, offset + this.payloadBytes - this.partialBytes)
      offset += piece.length
      const payload = piece.length === this.payloadBytes ? piece : this.accumulate(piece)
      if (payload === undefined) break
      frames.push({ compressed: this.compressed, payload })
      this.prefixBytesRead = 0
      this.payloadBytes = 0
    }
    return frames
  }

  /** Throws if the body stopped inside a frame. */
  end(): void {
    if (this.prefixBytesRead > 0)
      throw new CloveError('invalid_argument', 'the request ended in the middle of a message')
  }

  private readPrefixByte(byte: number): void {
    if (this.prefixBytesRead++ === 0) {
      if (byte > 1) throw new CloveError('invalid_argument', `a message's compression flag must be 0 or 1, not ${byte}`)
      this.compressed = byte === 1
      return
    }
    this.payloadBytes = this.payloadBytes * 256 + byte
    if (this.prefixBytesRead === PREFIX_BYTES && this.payloadBytes > this.maxPayloadBytes) {
      throw new CloveError(
        'resource_exhausted',
        `a request message of ${this.payloadBytes} bytes is over the limit of ${this.maxPayloadBytes}`,
      )
    }
  }

  /** Returns the payload once it is complete. The buffer grows with the bytes received, not the length claimed. */
  private accumulate(piece: Buffer): Buffer | undefined {
    const needed = this.partialBytes + piece.length
    if (needed > this.partial.length) {
      const grown = Buffer.allocUnsafe(Math.min(this.payloadBytes, needed * 4))
      this.partial.copy(grown, 0, 0, this.partialBytes)
      this.partial = grown
    }
    this.partial.set(piece, this.partialBytes)
    this.partialBytes = needed
    if (needed < this.payloadBytes) return undefined
    const payload = this.partial
    this.partial = EMPTY
    this.partialBytes = 0
    return payload
  }
}
