import type { Method } from '../../api/method.js'
import { StatusCode } from '../../api/status.js'
import { CloveError, messageOf, quote } from '../../model/errors.js'
import { CommitInDoubt } from '../../store/store.js'
import { clip, type Summary, summarizeRequest, summarizeResponse } from './audit-summary.js'
import { LineFile } from './line-writer.js'
import type { Principal } from '../access/principal.js'

export interface AuditEntry {
  readonly requestId: string
  readonly peer: string
  readonly method: Method
  readonly principal: Principal | undefined
  /** Decoded. The first message of a stream; undefined if the call was refused before it was read. */
  readonly request: object | undefined
  /** The encodable reply of a unary or client-stream call. */
  readonly response: object | undefined
  /** Messages streamed in or out. */
  readonly messages: number
  readonly failure?: unknown
  readonly code: StatusCode
  readonly durationMs: number
}

const MOST_WAITING_BYTES = 16 * 1024 * 1024
const OPEN_FAILURES: Readonly<Record<string, string | undefined>> = {
  ENOENT: 'its directory does not exist',
  EISDIR: 'it is a directory',
  EACCES: 'permission is denied',
}

/** In ASCII, as some readers end a line at U+0085 or U+2028, and terminals obey other characters. */
function toLine(fields: Summary): string {
  const escaped = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`
  return `${JSON.stringify({ time: new Date().toISOString(), ...fields }).replace(/[\x7f-\uffff]/g, escaped)}\n`
}

/** A call is recorded even if its messages cannot be described. */
function attempt(summarize: (message: object) => Summary, message: object | undefined): Summary | undefined {
  try {
    return message && summarize(message)
  } catch {
    return { malformed: true }
  }
}

function describe(entry: AuditEntry): Summary {
  const { method, principal, code } = entry
  const status = method.writes && entry.response ? StatusCode.OK : code
  return {
    requestId: clip(entry.requestId),
    account: principal?.account,
    tokenId: principal?.tokenId,
    peer: entry.peer,
    method: method.info.name,
    request: attempt(summarizeRequest, entry.request),
    status: StatusCode[status],
    callerStatus: status === code ? undefined : StatusCode[code],
    inDoubt: entry.failure instanceof CommitInDoubt || undefined,
    response: attempt(summarizeResponse, entry.response),
    messages: method.kind === 'unary' ? undefined : entry.messages,
    durationMs: Math.round(entry.durationMs * 1000) / 1000,
  }
}

/** One line of JSON for each call: who, what, and the outcome. */
export class AuditLog {
  private readonly file: LineFile
  private closing: Promise<void> | undefined
  private turnedAway = 0

  /** Appends to a file, which it makes for its owner alone, or to standard output for `-`. */
  constructor(
    path: string,
    private readonly onError: (error: unknown) => void,
  ) {
    try {
      this.file = new LineFile(path, onError)
    } catch (error) {
      const reason = OPEN_FAILURES[(error as NodeJS.ErrnoException).code ?? ''] ?? messageOf(error)
      throw new CloveError('invalid_argument', `cannot open the audit log ${quote(path)}: ${reason}`)
    }
  }

  /** Goes before each call, so that none is served that could not be recorded. */
  requireWorking(): void {
    if (this.isWorking()) return
    throw new CloveError('unavailable', 'the audit log cannot be written, so no call is served')
  }

  /** Never throws, and never waits for the disk. */
  record(entry: AuditEntry): void {
    try {
      if (this.closing) throw new Error(`a call to ${entry.method.info.name} ended after the audit log was closed`)
      // Calls that did nothing can come without end while no line leaves, so those are only counted.
      if (!entry.request && entry.code !== StatusCode.OK && !this.isWorking()) this.turnedAway++
      else {
        this.recordTurnedAway()
        this.file.append(toLine(describe(entry)))
      }
    } catch (error) {
      this.onError(error)
    }
  }

  /** Opens the path again, after the file has been moved away. */
  reopen(): void {
    if (!this.closing) this.file.reopen()
  }

  /** Writes the lines that are waiting. */
  close(): Promise<void> {
    this.recordTurnedAway()
    this.closing ??= this.file.close()
    return this.closing
  }

  private isWorking(): boolean {
    return !this.closing && !this.file.failing && this.file.waitingBytes <= MOST_WAITING_BYTES
  }

  private recordTurnedAway(): void {
    if (this.turnedAway > 0) this.file.append(toLine({ refusedWhileUnwritable: this.turnedAway }))
    this.turnedAway = 0
  }
}
