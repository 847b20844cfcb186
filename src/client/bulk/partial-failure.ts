// How a command that changes relationships says how far it came.
import { CloveError, type ErrorCode } from '../../model/errors.js'

const NO_VERDICT: readonly ErrorCode[] = ['unavailable', 'deadline_exceeded', 'cancelled', 'internal']

export function counted(count: number): string {
  return `${count.toLocaleString('en')} relationship${count === 1 ? '' : 's'}`
}

/** Whether a write that failed this way may have taken effect all the same. */
export function mayHaveHappened({ code, message }: CloveError): boolean {
  return NO_VERDICT.includes(code) && !message.includes('No connection established')
}

export function withNote(error: CloveError, note: string, place = ''): CloveError {
  return new CloveError(error.code, `${place}${error.message}\n${note}`, error.details, { cause: error })
}
