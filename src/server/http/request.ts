// The receiving half of an HTTP call: reads the request body, unzips it if needed, and splits it into JSON objects.

import type { IncomingMessage } from 'node:http'
import { pipeline } from 'node:stream/promises'
import { createGunzip } from 'node:zlib'
import { CloveError, quote } from '../../model/errors.js'
import { JsonSplitter, malformedBodyError, tooLargeError } from './json-splitter.js'

const EMPTY_OBJECT: Buffer = Buffer.from('{}')

/**
 * Yields the JSON objects of a request body, and reads from the socket only as fast as they are pulled. The size limit
 * applies to each object after unzipping.
 */
export class RequestReader {
  /** How long the reader has been waiting for the client. The owner adds to it, and the reader resets it. */
  stalledMs = 0
  private cancellation: { readonly reason: unknown } | undefined
  private wakeReader: (() => void) | undefined

  /** `sendContinue` is called just before the body is first read, when no header has caused a rejection. */
  constructor(
    private readonly request: IncomingMessage,
    private readonly maxBytes: number,
    private readonly sendContinue: () => void,
  ) {}

  get isWaitingForClient(): boolean {
    return this.wakeReader !== undefined
  }

  /** Reads a body of exactly one object. An empty body counts as an empty object. */
  async single(): Promise<Buffer> {
    if (Number(this.request.headers['content-length']) > this.maxBytes) throw tooLargeError(this.maxBytes)
    let only: Buffer | undefined
    for await (const object of this.objects(this.maxBytes)) {
      if (only) throw malformedBodyError('holds more than one JSON object, but this method takes one')
      only = object
    }
    return only ?? EMPTY_OBJECT
  }

  /** Ends normally only if the whole body arrived. Otherwise it throws. */
  async *objects(maxBodyBytes: number = Number.POSITIVE_INFINITY): AsyncGenerator<Buffer, void> {
    const encoding = this.request.headers['content-encoding']?.toLowerCase() || 'identity'
    if (encoding !== 'identity' && encoding !== 'gzip') {
      throw new CloveError('unimplemented', `Content-Encoding ${quote(encoding)} is not supported; use gzip or none`)
    }
    const splitter = new JsonSplitter(this.maxBytes)
    const sent = this.chunks(maxBodyBytes)
    let bytes = 0
    for await (const chunk of encoding === 'gzip' ? gunzipped(sent) : sent) {
      bytes += chunk.length
      if (bytes > maxBodyBytes) throw tooLargeError(maxBodyBytes)
      for (const object of splitter.push(chunk)) {
        this.throwIfCancelled()
        yield object
      }
    }
    this.throwIfCancelled()
    splitter.end()
  }

  /** Makes any further read throw `reason`, and discards whatever else the client sends. */
  cancel(reason: unknown): void {
    this.cancellation ??= { reason }
    this.wake()
    this.request.removeListener('readable', this.wake).resume()
  }

  // The request's own async iterator is not used. Leaving it early destroys the socket, and then no error could be sent
  // to the client.
  private async *chunks(maxBytes: number): AsyncGenerator<Buffer, void> {
    const { request } = this
    this.throwIfCancelled()
    this.sendContinue()
    request.on('readable', this.wake)
    for (let bytes = 0; ; ) {
      this.throwIfCancelled()
      const chunk: Buffer | null = request.read()
      if (chunk) {
        bytes += chunk.length
        if (bytes > maxBytes) throw tooLargeError(maxBytes)
        yield chunk
      } else if (request.complete && !request.socket.destroyed) {
        return
      } else {
        await new Promise<void>((resolve) => {
          this.wakeReader = resolve
        })
      }
    }
  }

  private throwIfCancelled(): void {
    if (this.cancellation) throw this.cancellation.reason
  }

  private readonly wake = (): void => {
    this.stalledMs = 0
    this.wakeReader?.()
    this.wakeReader = undefined
  }
}

async function* gunzipped(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer, void> {
  const gunzip = createGunzip()
  let sentBytes = 0
  async function* counted(): AsyncGenerator<Buffer, void> {
    for await (const chunk of chunks) {
      sentBytes += chunk.length
      yield chunk
    }
  }
  const feeding = pipeline(counted(), gunzip)
  feeding.catch(() => {})
  try {
    yield* gunzip.iterator({ destroyOnReturn: false })
    // Node stops its output at some kinds of trailing garbage, and does not report the input that it dropped.
    await feeding
    if (gunzip.bytesWritten < sentBytes) throw malformedBodyError('goes on after the end of its gzip data')
  } catch (error) {
    throw error instanceof CloveError ? error : malformedBodyError('is not valid gzip')
  } finally {
    gunzip.destroy()
  }
}
