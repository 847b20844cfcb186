import { v1 } from '@authzed/authzed-node'
import type { IMessageType } from '@protobuf-ts/runtime'
import type { clove } from '../../api/messages/clove.js'
import type { Decoded, Encodable } from '../../api/codec.js'
import type { Method } from '../../api/method.js'
import { METHODS } from '../../api/methods.js'
import type { newer } from '../../api/messages/newer.js'
import { assert, CloveError } from '../../model/errors.js'
import type { ConnectOptions } from '../connection-options.js'
import { Backoff, isTransient, wasTurnedAway } from './retry.js'
import type { CallOptions } from './call-monitor.js'
import { Transport } from './transport.js'

type Messages = Omit<typeof v1, keyof typeof newer> & typeof newer & typeof clove
type MessageNamed<Name> = Name extends keyof Messages
  ? Messages[Name] extends IMessageType<infer T>
    ? T
    : never
  : never

export type RpcName = keyof Messages extends infer Key ? (Key extends `${infer Name}Request` ? Name : never) : never
export type RequestOf<Name extends RpcName> = Encodable<MessageNamed<`${Name}Request`>>
export type ResponseOf<Name extends RpcName> = Decoded<MessageNamed<`${Name}Response`>>

const { INCLUDE_RELATIONSHIP_UPDATES, INCLUDE_CHECKPOINTS } = v1.WatchKind
const METHOD_NAMED = new Map(METHODS.map((method) => [method.info.name, method]))

export function methodNamed(name: RpcName): Method {
  const method = METHOD_NAMED.get(name)
  assert(method, `${name} is a method`)
  return method
}

/**
 * The API of a Clove or SpiceDB server, message for message, with retries.
 * A write is sent again only if it is known not to have happened: even a repeated TOUCH could undo a revocation.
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
    const method = methodNamed(name)
    const backoff = new Backoff(this.maxRetries, options)
    for (;;) {
      if (method.writes) await this.connect(backoff, options)
      try {
        const attempt = method.writes ? options : { silenceMs: this.timeoutMs, ...options }
        return (await this.transport.unary(method, request as object, attempt)) as ResponseOf<Name>
      } catch (error) {
        if (!(method.writes ? wasTurnedAway(error) : isTransient(error))) throw error
        await backoff.after(error)
      }
    }
  }

  /** Yields batches. After a transient failure it goes on from the last cursor, if the results so far had one. */
  async *stream<Name extends RpcName>(
    name: Name,
    request: RequestOf<Name>,
    options: CallOptions = {},
  ): AsyncIterable<readonly ResponseOf<Name>[]> {
    const method = methodNamed(name)
    const backoff = new Backoff(this.maxRetries, options)
    const { optionalLimit, optionalConcreteLimit } = request as Encodable<
      v1.LookupResourcesRequest & v1.LookupSubjectsRequest
    >
    // A limit would start again with the call, except in an export, where it is the size of a page.
    const limited = Boolean(optionalLimit || optionalConcreteLimit) && !name.includes('Export')
    let next: object | undefined = request as object
    for (;;) {
      try {
        for await (const batch of this.transport.stream(method, next, { silenceMs: this.timeoutMs, ...options })) {
          const { afterResultCursor: optionalCursor } = batch[batch.length - 1] as Decoded<v1.LookupResourcesResponse>
          next = optionalCursor && !limited ? { ...(request as object), optionalCursor } : undefined
          backoff.reset()
          yield batch as ResponseOf<Name>[]
        }
        return
      } catch (error) {
        if (!next || !isTransient(error)) throw error
        await backoff.after(error)
      }
    }
  }

  /** One import. If `batches` throws or the caller leaves before its end, the server is made to refuse all of it. */
  async import(
    batches: AsyncIterable<RequestOf<'ImportBulkRelationships'>>,
    options: CallOptions = {},
  ): Promise<number> {
    await this.connect(new Backoff(this.maxRetries, options), options)
    const reply = await this.transport.upload(
      methodNamed('ImportBulkRelationships'),
      batches,
      { relationships: [{}] },
      options,
    )
    return Number((reply as ResponseOf<'ImportBulkRelationships'>).numLoaded)
  }

  /** Never gives up on a transient failure, and resumes after the last message. Always asks for checkpoints. */
  async *watch(request: RequestOf<'Watch'>, options: CallOptions = {}): AsyncIterable<readonly ResponseOf<'Watch'>[]> {
    const backoff = new Backoff(Number.POSITIVE_INFINITY, options)
    const optionalUpdateKinds = [
      ...new Set([INCLUDE_RELATIONSHIP_UPDATES, INCLUDE_CHECKPOINTS, ...(request.optionalUpdateKinds ?? [])]),
    ]
    let { optionalStartCursor } = request
    for (;;) {
      // Without a cursor, starting again could skip a change.
      if (!optionalStartCursor) await this.connect(new Backoff(this.maxRetries, options), options)
      try {
        const attempt = { silenceMs: optionalStartCursor && this.timeoutMs, ...options }
        for await (const batch of this.transport.stream(
          methodNamed('Watch'),
          { ...request, optionalUpdateKinds, optionalStartCursor },
          attempt,
        )) {
          const messages = batch as ResponseOf<'Watch'>[]
          optionalStartCursor = messages[messages.length - 1].changesThrough ?? optionalStartCursor
          backoff.reset()
          yield messages
        }
        await backoff.after(undefined)
      } catch (error) {
        if (!optionalStartCursor || !(isTransient(error) || wasCutOff(error, options))) throw error
        await backoff.after(error)
      }
    }
  }

  /** Ends the calls in progress with the code `closed`. */
  close(): void {
    this.transport.close()
  }

  private async connect(backoff: Backoff, options: CallOptions): Promise<void> {
    for (;;) {
      try {
        return await this.transport.connect(options)
      } catch (error) {
        if (!isTransient(error)) throw error
        await backoff.after(error)
      }
    }
  }
}

/** A watch that went silent, or that the server dropped for reading too slowly. */
function wasCutOff(error: unknown, { signal }: CallOptions): boolean {
  if (!(error instanceof CloveError) || signal?.aborted) return false
  return (
    error.code === 'deadline_exceeded' || (error.code === 'resource_exhausted' && !/larger than/.test(error.message))
  )
}
