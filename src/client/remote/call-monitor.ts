// Cancellation and idle timeouts for a single gRPC call. transport.ts creates one monitor for each call.

import type { EventEmitter } from 'node:events'
import type { Metadata, StatusObject } from '@grpc/grpc-js'
import { type Caller, throwIfCancelled } from '../../engine/scheduler.js'
import { MAX_TIMER_MS } from '../../model/duration.js'
import { CloveError } from '../../model/errors.js'

export interface CallOptions extends Caller {
  /** How long the call may wait for its response or its next message. */
  readonly idleTimeoutMs?: number
  /** Called with the response's headers, and again with its trailers. */
  readonly onMetadata?: (metadata: Readonly<Record<string, string | Buffer>>) => void
}

/**
 * Cancels a call when its signal aborts, its idle timeout expires or `stop` is called. It records the reason, so that
 * `throwIfStopped` can report that instead of gRPC's generic cancellation error.
 */
export class CallMonitor {
  private stopReason: { readonly error: unknown } | undefined

  constructor(
    call: EventEmitter,
    private readonly cancel: () => void,
    private readonly options: CallOptions,
    private readonly activeCalls: Set<CallMonitor>,
    private readonly onIdleTimeout: () => void,
  ) {
    const { signal, onMetadata } = options
    activeCalls.add(this)
    signal?.addEventListener('abort', cancel)
    if (!onMetadata) return
    call.on('metadata', (metadata: Metadata) => onMetadata(metadata.getMap()))
    call.on('status', ({ metadata }: StatusObject) => onMetadata(metadata.getMap()))
  }

  stop(error: unknown): void {
    this.stopReason ??= { error }
    this.cancel()
  }

  /** Applies the idle timeout to one wait for the server. Time that the caller spends between waits does not count. */
  withIdleTimeout<T>(wait: Promise<T>): Promise<T> {
    const { idleTimeoutMs } = this.options
    if (!idleTimeoutMs || idleTimeoutMs > MAX_TIMER_MS) return wait
    const timer = setTimeout(() => {
      this.stop(new CloveError('deadline_exceeded', `the server was silent for ${idleTimeoutMs} ms`))
      this.onIdleTimeout()
    }, idleTimeoutMs)
    return wait.finally(() => clearTimeout(timer))
  }

  throwIfStopped(): void {
    if (this.stopReason) throw this.stopReason.error
    throwIfCancelled(this.options)
  }

  end(): void {
    this.activeCalls.delete(this)
    this.options.signal?.removeEventListener('abort', this.cancel)
  }
}
