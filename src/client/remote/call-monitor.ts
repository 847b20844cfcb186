import type { EventEmitter } from 'node:events'
import type { Metadata, StatusObject } from '@grpc/grpc-js'
import { type Caller, throwIfAbandoned } from '../../engine/scheduler.js'
import { CloveError } from '../../model/errors.js'

export interface CallOptions extends Caller {
  /** How long the call may go without a reply or a next message. */
  readonly silenceMs?: number
  /** Told of the reply's headers, and then of its trailers. */
  readonly onMetadata?: (metadata: Readonly<Record<string, string | Buffer>>) => void
}

const LONGEST_TIMER_MS = 2 ** 31 - 1

/** Stops a call when its caller leaves or it stays silent too long, and remembers why. */
export class Supervision {
  private reason: { readonly error: unknown } | undefined

  constructor(
    call: EventEmitter,
    private readonly cancel: () => void,
    private readonly options: CallOptions,
    private readonly open: Set<Supervision>,
    private readonly onSilence: () => void,
  ) {
    const { signal, onMetadata } = options
    open.add(this)
    signal?.addEventListener('abort', cancel)
    if (!onMetadata) return
    call.on('metadata', (metadata: Metadata) => onMetadata(metadata.getMap()))
    call.on('status', ({ metadata }: StatusObject) => onMetadata(metadata.getMap()))
  }

  stop(error: unknown): void {
    this.reason ??= { error }
    this.cancel()
  }

  /** Only time spent waiting for the server counts as silence. */
  timed<T>(wait: Promise<T>): Promise<T> {
    const { silenceMs } = this.options
    if (!silenceMs || silenceMs > LONGEST_TIMER_MS) return wait
    const timer = setTimeout(() => {
      this.stop(new CloveError('deadline_exceeded', `the server was silent for ${silenceMs} ms`))
      this.onSilence()
    }, silenceMs)
    return wait.finally(() => clearTimeout(timer))
  }

  throwIfStopped(): void {
    if (this.reason) throw this.reason.error
    throwIfAbandoned(this.options)
  }

  end(): void {
    this.open.delete(this)
    this.options.signal?.removeEventListener('abort', this.cancel)
  }
}
