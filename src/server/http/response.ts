// The sending half of an HTTP call: writes JSON text to the response.

import type { ServerResponse } from 'node:http'
import { setImmediate } from 'node:timers/promises'
import { CloveError } from '../../model/errors.js'
import type { HeaderFields } from '../grpc/metadata.js'
import { WRITE_SLICE_BYTES } from '../grpc/response.js'

const JSON_TYPE: HeaderFields = { 'Content-Type': 'application/json' }

export function connectionLostError(): CloveError {
  return new CloveError('cancelled', 'the client cancelled the call or lost its connection')
}

/** Sends a complete, small response in one write. */
export function sendJson(response: ServerResponse, status: number, text: string, headers: HeaderFields = {}): void {
  response.writeHead(status, { ...JSON_TYPE, ...headers, 'Content-Length': Buffer.byteLength(text) }).end(text)
}

/** Streams a JSON response in chunks, only as fast as the client reads. */
export class ResponseWriter {
  private wakeWriter: (() => void) | undefined

  constructor(private readonly response: ServerResponse) {}

  /** Does nothing if the headers have already been sent. */
  sendHeaders(status: number, headers: () => HeaderFields): void {
    if (!this.response.headersSent) this.response.writeHead(status, { ...JSON_TYPE, ...headers() }).flushHeaders()
  }

  /** Throws if the connection is lost. */
  async write(pieces: Iterable<string>): Promise<void> {
    for (const piece of pieces) {
      const bytes = Buffer.from(piece)
      for (let start = 0; start < bytes.length; start += WRITE_SLICE_BYTES) {
        if (this.response.req.socket.destroyed) throw connectionLostError()
        if (!this.response.write(bytes.subarray(start, start + WRITE_SLICE_BYTES))) await this.waitForDrain()
      }
    }
  }

  /** Ends a wait for the socket to drain, either because it has drained or because the connection is lost. */
  readonly wake = (): void => {
    this.wakeWriter?.()
    this.wakeWriter = undefined
  }

  private async waitForDrain(): Promise<void> {
    await new Promise<void>((resolve) => {
      this.wakeWriter = resolve
      this.response.once('drain', this.wake)
    })
    // Yield, because a fast reader drains within one pass of the event loop and would starve every other call.
    await setImmediate()
  }
}
