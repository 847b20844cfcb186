// The sending half of a gRPC call: writes headers, messages and trailers to an HTTP/2 stream.

import { constants, type OutgoingHttpHeaders, type ServerHttp2Stream } from 'node:http2'
import { ACCEPTED_ENCODINGS } from './compression.js'
import type { HeaderFields } from './metadata.js'

/** Node reports progress and counts memory only for whole writes, so a large reply is written in slices. */
export const WRITE_SLICE_BYTES = 64 * 1024

const GRPC_HEADERS: OutgoingHttpHeaders = {
  ':status': 200,
  'content-type': 'application/grpc',
  'grpc-accept-encoding': ACCEPTED_ENCODINGS,
}
const WITH_TRAILERS = { waitForTrailers: true, sendDate: false }
const HEADERS_ONLY = { endStream: true, sendDate: false }

/** Responds with a single HEADERS frame, and tells the client to stop sending its request. */
export function respondWithoutBody(stream: ServerHttp2Stream, headers: OutgoingHttpHeaders): void {
  stream.respond(headers, HEADERS_ONLY)
  stopRequest(stream)
}

/** Tells a client that is still sending to stop, once the end of the response has been queued. */
function stopRequest(stream: ServerHttp2Stream): void {
  if (stream.readableEnded) return
  stream.resume()
  setImmediate(() => {
    if (!stream.closed && !stream.state.remoteClose) stream.close(constants.NGHTTP2_NO_ERROR)
  })
}

/** Writes one response, with backpressure. A message that has been started is always finished before the trailers. */
export class ResponseWriter {
  private unsent: Buffer | undefined
  private isEnding = false
  private writtenBytes = 0
  private wakeWriter: (() => void) | undefined
  private hasDrainListener = false

  /** `takeTrailers` is called once every message has been sent, and never if the stream closes first. */
  constructor(
    private readonly stream: ServerHttp2Stream,
    private readonly takeTrailers: () => HeaderFields,
  ) {}

  /** Grows whenever the client accepts part of the response. */
  get deliveredBytes(): number {
    return this.writtenBytes - this.stream.writableLength
  }

  get isWaitingForClient(): boolean {
    return this.isEnding || this.stream.writableLength > 0
  }

  sendTrailersOnly(fields: HeaderFields): void {
    this.isEnding = true
    respondWithoutBody(this.stream, { ...GRPC_HEADERS, ...fields })
  }

  /** Does nothing if the headers have already been sent. */
  sendHeaders(headers: HeaderFields | undefined): void {
    const { stream } = this
    if (stream.headersSent) return
    stream.respond(headers ? { ...GRPC_HEADERS, ...headers } : GRPC_HEADERS, WITH_TRAILERS)
    stream.on('wantTrailers', () => {
      const trailers = this.takeTrailers()
      if (stream.closed) return
      stream.sendTrailers(trailers)
      stopRequest(stream)
    })
  }

  /** If this returns a promise, the caller must wait for it before it writes again. */
  write(bytes: Buffer): Promise<void> | undefined {
    this.unsent = bytes
    if (this.flush()) return undefined
    return new Promise((resolve) => {
      this.wakeWriter = resolve
    })
  }

  /** Sends the trailers after everything that was written. A response of one message can be passed as `last`. */
  end(last?: Buffer): void {
    if (this.isEnding) return
    this.isEnding = true
    if (last && last.length <= WRITE_SLICE_BYTES) {
      this.writtenBytes += last.length
      this.stream.end(last)
      return
    }
    this.unsent ??= last
    this.flush()
  }

  /** Resolves the promise that `write` returned, either because there is room or because the call has ended. */
  wake(): void {
    this.wakeWriter?.()
    this.wakeWriter = undefined
  }

  /** Returns whether the stream can take more. */
  private flush(): boolean {
    const { stream } = this
    while (this.unsent && !stream.writableNeedDrain) {
      const bytes = this.unsent
      const fits = bytes.length <= WRITE_SLICE_BYTES
      const slice = fits ? bytes : bytes.subarray(0, WRITE_SLICE_BYTES)
      this.unsent = fits ? undefined : bytes.subarray(WRITE_SLICE_BYTES)
      this.writtenBytes += slice.length
      stream.write(slice)
    }
    if (this.isEnding && !this.unsent) stream.end()
    if (!stream.writableNeedDrain) return true
    if (!this.hasDrainListener) {
      this.hasDrainListener = true
      stream.on('drain', () => {
        if (!stream.closed && this.flush()) this.wake()
      })
    }
    return false
  }
}
