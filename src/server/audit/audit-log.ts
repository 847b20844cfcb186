// Implements `--audit-log`. The router reports each finished call here, audit-summary.ts chooses what to show of its
// messages, and line-writer.ts writes the line. docs/access.md describes the fields.

import type { Method } from '../../api/method.js'
import { StatusCode } from '../../api/status.js'
import { CloveError, messageOf, quote } from '../../model/errors.js'
import { CommitInDoubtError } from '../../store/store.js'
import type { Principal } from '../access/principal.js'
import { type Summary, summarizeRequest, summarizeResponse, truncate } from './audit-summary.js'
import { LineWriter } from './line-writer.js'

/** The parts of a `CallRecord` that are logged. */
export interface AuditEntry {
  readonly requestId: string
  readonly peer: string
  readonly method: Method
  readonly principal: Principal | undefined
  /** The decoded request, or the first message of a stream. Undefined if the call failed before that was decoded. */
  readonly request: object | undefined
  /** The response of a unary or client-streaming call. */
  readonly response: object | undefined
  /** Messages streamed in or out. */
  readonly messageCount: number
  readonly failure?: unknown
  readonly code: StatusCode
  readonly durationMs: number
}

const MAX_PENDING_BYTES = 16 * 1024 * 1024
const OPEN_ERROR_REASONS: Readonly<Record<string, string | undefined>> = {
  ENOENT: 'its directory does not exist',
  EISDIR: 'it is a directory',
  EACCES: 'permission is denied',
}

/**
 * Escapes everything outside ASCII. Some readers end a line at U+0085 or U+2028, and terminals act on other characters,
 * so a caller's text could otherwise forge a line.
 */
function formatLine(fields: Summary): string {
  const escaped = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`
  return `${JSON.stringify({ time: new Date().toISOString(), ...fields }).replace(/[\x7f-\uffff]/g, escaped)}\n`
}

/** A call is logged even if its messages cannot be summarized. */
function trySummarize(summarize: (message: object) => Summary, message: object | undefined): Summary | undefined {
  try {
    return message && summarize(message)
  } catch {
    return { malformed: true }
  }
}

function summarizeEntry(entry: AuditEntry): Summary {
  const { method, principal, code } = entry
  const status = method.isWrite && entry.response ? StatusCode.OK : code
  return {
    requestId: truncate(entry.requestId),
    account: principal?.account,
    tokenId: principal?.tokenId,
    peer: entry.peer,
    method: method.info.name,
    request: trySummarize(summarizeRequest, entry.request),
    status: StatusCode[status],
    callerStatus: status === code ? undefined : StatusCode[code],
    inDoubt: entry.failure instanceof CommitInDoubtError || undefined,
    response: trySummarize(summarizeResponse, entry.response),
    messages: method.kind === 'unary' ? undefined : entry.messageCount,
    durationMs: Math.round(entry.durationMs * 1000) / 1000,
  }
}

/**
 * Appends one line of JSON for each API call: who called, what they asked for, and the outcome.
 *
 * It guarantees the following.
 * - Every call of an API method is logged when it ends, whether it was allowed or not.
 * - No call is admitted while lines cannot be written, or while more than 16 MiB of them are waiting
 *   (`requireWritable`). During that time, calls that fail before their request is decoded are only counted. The lines
 *   of all other calls are kept in memory and retried.
 * - A write that took effect is logged as OK, even if its caller had gone by then. The router holds back the record
 *   until the handler has finished. If the outcome of the commit is unknown, the line has `inDoubt`.
 * - No line holds a key, a bearer token, a caveat context or transaction metadata (see audit-summary.ts).
 *
 * It does not guarantee that a line is on disk before the caller gets the response. A crash can lose the last few
 * lines. A clean shutdown writes them all (see serve.ts for the order), or tells `onError` that it could not.
 *
 * Writes that are not API calls get no line: those of bootstrap files, and of programs that open the datastore
 * themselves.
 */
export class AuditLog {
  private readonly writer: LineWriter
  private closing: Promise<void> | undefined
  private rejectedCount = 0

  /** Appends to the file at `path`, or to standard output for `-`. Only its owner can read a new file. */
  constructor(
    path: string,
    private readonly onError: (error: unknown) => void,
  ) {
    try {
      this.writer = new LineWriter(path, onError)
    } catch (error) {
      const reason = OPEN_ERROR_REASONS[(error as NodeJS.ErrnoException).code ?? ''] ?? messageOf(error)
      throw new CloveError('invalid_argument', `cannot open the audit log ${quote(path)}: ${reason}`)
    }
  }

  /** Throws `unavailable` if a call could not be logged. The server calls this before it admits each call. */
  requireWritable(): void {
    if (this.isWritable()) return
    throw new CloveError('unavailable', 'the audit log cannot be written, so no call is served')
  }

  /** Never throws, and never waits for the disk. */
  record(entry: AuditEntry): void {
    try {
      if (this.closing) throw new Error(`a call to ${entry.method.info.name} ended after the audit log was closed`)
      // While no line can be written, rejected calls can arrive without limit. Their lines would fill memory, so they
      // are only counted.
      if (!entry.request && entry.code !== StatusCode.OK && !this.isWritable()) this.rejectedCount++
      else {
        this.recordRejectedCount()
        this.writer.append(formatLine(summarizeEntry(entry)))
      }
    } catch (error) {
      this.onError(error)
    }
  }

  /** Opens the path again, for log rotation. */
  reopen(): void {
    if (!this.closing) this.writer.reopen()
  }

  /** Writes the lines that are waiting, and closes the file. */
  close(): Promise<void> {
    this.recordRejectedCount()
    this.closing ??= this.writer.close()
    return this.closing
  }

  private isWritable(): boolean {
    return !this.closing && !this.writer.isFailing && this.writer.pendingBytes <= MAX_PENDING_BYTES
  }

  private recordRejectedCount(): void {
    if (this.rejectedCount > 0) this.writer.append(formatLine({ refusedWhileUnwritable: this.rejectedCount }))
    this.rejectedCount = 0
  }
}
