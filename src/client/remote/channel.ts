// Typed gRPC calls with retries, on top of the single attempts in transport.ts. The remote backend and the command line
// both reach a server through this module.

import { v1 } from '@authzed/authzed-node'
import type { IMessageType } from '@protobuf-ts/runtime'
import type { Decoded, Encodable } from '../../api/codec.js'
import type { clove } from '../../api/messages/clove.js'
import type { newer } from '../../api/messages/newer.js'
import type { Method } from '../../api/method.js'
import { METHODS } from '../../api/methods.js'
import { assert, CloveError } from '../../model/errors.js'
import type { ConnectOptions } from '../connection-options.js'
import type { CallOptions } from './call-monitor.js'
import { Backoff, isTransient, wasRejectedBeforeRunning } from './retry.js'
import { Transport } from './transport.js'

type Messages = Omit<typeof v1, keyof typeof newer> & typeof newer & typeof clove
type MessageByName<Name> = Name extends keyof Messages
  ? Messages[Name] extends IMessageType<infer T>
    ? T
    : never
  : never

export type RpcName = keyof Messages extends infer Key ? (Key extends `${infer Name}Request` ? Name : never) : never
export type RequestOf<Name extends RpcName> = Encodable<MessageByName<`${Name}Request`>>
export type ResponseOf<Name extends RpcName> = Decoded<MessageByName<`${Name}Response`>>

const { INCLUDE_RELATIONSHIP_UPDATES, INCLUDE_CHECKPOINTS } = v1.WatchKind
const METHODS_BY_NAME = new Map(METHODS.map((method) => [method.info.name, method]))

export function methodByName(name: RpcName): Method {
  const method = METHODS_BY_NAME.get(name)
  assert(method, `${name} is a method`)
  return method
}

/**
 * Calls the API of a Clove or SpiceDB server with its protobuf messages, and retries when that is safe.
 *
 * Retries must never apply a write twice, nor repeat or skip a streamed result. So the rule depends on the call:
 *
 * - A unary read changes nothing, so it is retried after any transient error.
 * - A unary write is retried only if the server said that it did nothing (`wasRejectedBeforeRunning`). After a lost
 *   connection the write may have been applied, and repeating even a TOUCH could undo a revocation made in between. A
 *   write first waits for a connection, which can be retried freely because the write has not been sent.
 * - An import waits for a connection in the same way, and is never sent again.
 * - A streaming read is retried if no result has arrived. Otherwise it resumes from the last result's cursor, or throws
 *   if it has a limit or the server sent no cursor.
 * - A watch resumes from the token of its last message, with no limit on retries. An error before it has a token is
 *   thrown, because a new watch would start later and could miss a change.
 *
 * Except in a watch, `maxRetries` limits the consecutive retries, and a call that times out is not retried.
 */
export class Channel {
  private readonly transport: Transport
  private readonly maxRetries: number
  private readonly timeoutMs: number

  constructor(options: ConnectOptions) {
    this.transport = new Transport(options)
    this.maxRetries = options.maxRetries ?? 5
    this.timeoutMs = options.timeoutMs ?? 60_000
  }

  async unary<Name extends RpcName>(
    name: Name,
    request: RequestOf<Name>,
    options: CallOptions = {},
  ): Promise<ResponseOf<Name>> {
    const method = methodByName(name)
    const backoff = new Backoff(this.maxRetries, options)
    for (;;) {
      if (method.isWrite) await this.connect(backoff, options)
      try {
        const attemptOptions = method.isWrite ? options : { idleTimeoutMs: this.timeoutMs, ...options }
        return (await this.transport.unary(method, request as object, attemptOptions)) as ResponseOf<Name>
      } catch (error) {
        if (!(method.isWrite ? wasRejectedBeforeRunning(error) : isTransient(error))) throw error
        await backoff.waitOrThrow(error)
      }
    }
  }

  /** Makes a streaming read, and yields its messages in batches. */
  async *stream<Name extends RpcName>(
    name: Name,
    request: RequestOf<Name>,
    options: CallOptions = {},
  ): AsyncIterable<readonly ResponseOf<Name>[]> {
    const method = methodByName(name)
    const backoff = new Backoff(this.maxRetries, options)
    const { optionalLimit, optionalConcreteLimit } = request as Encodable<
      v1.LookupResourcesRequest & v1.LookupSubjectsRequest
    >
    // A call with a limit cannot resume, because the new call would count from zero again. An export can, because its
    // limit is only the size of a page.
    const hasLimit = Boolean(optionalLimit || optionalConcreteLimit) && !name.includes('Export')
    let resumeRequest: object | undefined = request as object
    for (;;) {
      try {
        for await (const batch of this.transport.stream(method, resumeRequest, {
          idleTimeoutMs: this.timeoutMs,
          ...options,
        })) {
          const { afterResultCursor: optionalCursor } = batch[batch.length - 1] as Decoded<v1.LookupResourcesResponse>
          resumeRequest = optionalCursor && !hasLimit ? { ...(request as object), optionalCursor } : undefined
          backoff.reset()
          yield batch as ResponseOf<Name>[]
        }
        return
      } catch (error) {
        if (!resumeRequest || !isTransient(error)) throw error
        await backoff.waitOrThrow(error)
      }
    }
  }

  /**
   * Runs one bulk import, and returns the number of relationships loaded. If `batches` throws, or the caller cancels
   * before the last batch, the server is made to reject the whole import.
   */
  async import(
    batches: AsyncIterable<RequestOf<'ImportBulkRelationships'>>,
    options: CallOptions = {},
  ): Promise<number> {
    await this.connect(new Backoff(this.maxRetries, options), options)
    const response = await this.transport.upload(
      methodByName('ImportBulkRelationships'),
      batches,
      // Every server rejects an empty relationship, so this message aborts the import.
      { relationships: [{}] },
      options,
    )
    return Number((response as ResponseOf<'ImportBulkRelationships'>).numLoaded)
  }

  /** Yields a watch's messages in batches. It always requests checkpoints, which keep its resume token current. */
  async *watch(request: RequestOf<'Watch'>, options: CallOptions = {}): AsyncIterable<readonly ResponseOf<'Watch'>[]> {
    const backoff = new Backoff(Number.POSITIVE_INFINITY, options)
    const optionalUpdateKinds = [
      ...new Set([INCLUDE_RELATIONSHIP_UPDATES, INCLUDE_CHECKPOINTS, ...(request.optionalUpdateKinds ?? [])]),
    ]
    let { optionalStartCursor } = request
    for (;;) {
      // A watch with no cursor cannot be retried, so wait for a connection before starting it.
      if (!optionalStartCursor) await this.connect(new Backoff(this.maxRetries, options), options)
      try {
        const attemptOptions = { idleTimeoutMs: optionalStartCursor && this.timeoutMs, ...options }
        for await (const batch of this.transport.stream(
          methodByName('Watch'),
          { ...request, optionalUpdateKinds, optionalStartCursor },
          attemptOptions,
        )) {
          const messages = batch as ResponseOf<'Watch'>[]
          optionalStartCursor = messages[messages.length - 1].changesThrough ?? optionalStartCursor
          backoff.reset()
          yield messages
        }
        await backoff.waitOrThrow(undefined)
      } catch (error) {
        if (!optionalStartCursor || !(isTransient(error) || isWatchDropped(error, options))) throw error
        await backoff.waitOrThrow(error)
      }
    }
  }

  /** Fails every call in progress with the code `closed`. */
  close(): void {
    this.transport.close()
  }

  private async connect(backoff: Backoff, options: CallOptions): Promise<void> {
    for (;;) {
      try {
        return await this.transport.connect(options)
      } catch (error) {
        if (!isTransient(error)) throw error
        await backoff.waitOrThrow(error)
      }
    }
  }
}

/** Returns true if the watch timed out, or the server dropped it for reading too slowly. */
function isWatchDropped(error: unknown, { signal }: CallOptions): boolean {
  if (!(error instanceof CloveError) || signal?.aborted) return false
  return (
    error.code === 'deadline_exceeded' || (error.code === 'resource_exhausted' && !/larger than/.test(error.message))
  )
}
