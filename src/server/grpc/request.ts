// The receiving half of a gRPC call: turns the bytes of the request body into one message or a stream of messages.

import type { ServerHttp2Stream } from 'node:http2'
import { CloveError } from '../../model/errors.js'
import { decompress, type Encoding } from './compression.js'
import { type Frame, FrameReader } from './frames.js'

/** Turns the body of a request into its messages. `push` and `end` throw if it is malformed. */
export interface RequestBody {
  /** Whether the call cannot continue until the client sends more. */
  readonly isWaitingForClient: boolean
  push(chunk: Buffer): void
  end(): void
  /** Says that nothing more will be pushed. A handler that is still reading gets `reason` thrown. */
  cancel?(reason: unknown): void
}

/** The body of a unary or server-streaming call. It must hold exactly one message, which is delivered at its end. */
export class SingleRequest implements RequestBody {
  isWaitingForClient = true
  private readonly reader: FrameReader
  private frame: Frame | undefined

  constructor(
    maxBytes: number,
    private readonly deliver: (frame: Frame) => void,
  ) {
    this.reader = new FrameReader(maxBytes)
  }

  push(chunk: Buffer): void {
    for (const frame of this.reader.push(chunk)) {
      if (this.frame) throw new CloveError('invalid_argument', 'this method takes one request message, but got more')
      this.frame = frame
    }
  }

  end(): void {
    const { frame } = this
    this.isWaitingForClient = false
    this.frame = undefined
    this.reader.end()
    if (!frame) throw new CloveError('invalid_argument', 'this method takes one request message, but got none')
    this.deliver(frame)
  }
}

export interface StreamedRequestOptions {
  readonly stream: ServerHttp2Stream
  readonly encoding: Encoding
  readonly maxBytes: number
  /** See `CallConnection.afterPendingResets`. */
  afterPendingResets(callback: () => void): void
  /** Fails the call, even if the handler catches the error. */
  fail(error: unknown): void
}

/**
 * The body of a client-streaming or duplex call. It is read from the network only as fast as `messages` is pulled.
 * `messages` ends normally only once it is clear that the client finished and did not cancel.
 */
export class StreamedRequest implements RequestBody {
  private readonly reader: FrameReader
  private frames: Frame[] = []
  private isComplete = false
  private cancellation: { readonly reason: unknown } | undefined
  private wakeReader: (() => void) | undefined

  constructor(private readonly options: StreamedRequestOptions) {
    this.reader = new FrameReader(options.maxBytes)
  }

  get isWaitingForClient(): boolean {
    return this.wakeReader !== undefined
  }

  push(chunk: Buffer): void {
    for (const frame of this.reader.push(chunk)) this.frames.push(frame)
    if (this.frames.length === 0) return
    this.options.stream.pause()
    this.wake()
  }

  end(): void {
    this.reader.end()
    // A Node client that cancels sends END_STREAM first and its reset just after. So wait for a possible reset before
    // treating the body as complete.
    this.options.afterPendingResets(() => {
      this.isComplete = !this.options.stream.closed
      this.wake()
    })
  }

  cancel(reason: unknown): void {
    this.cancellation ??= { reason }
    this.frames = []
    this.wake()
  }

  async *messages(): AsyncGenerator<Uint8Array, void> {
    for (;;) {
      this.throwIfCancelled()
      if (this.frames.length > 0) {
        for (const frame of this.frames.splice(0)) {
          const message = frame.compressed ? await this.decompress(frame) : frame.payload
          this.throwIfCancelled()
          yield message
        }
      } else if (this.isComplete) {
        return
      } else {
        await new Promise<void>((resolve) => {
          this.wakeReader = resolve
          this.options.stream.resume()
        })
      }
    }
  }

  private async decompress(frame: Frame): Promise<Uint8Array> {
    try {
      return await decompress(frame.payload, this.options.encoding, this.options.maxBytes)
    } catch (error) {
      this.options.fail(error)
      throw error
    }
  }

  private throwIfCancelled(): void {
    if (this.cancellation) throw this.cancellation.reason
  }

  private wake(): void {
    this.wakeReader?.()
    this.wakeReader = undefined
  }
}
