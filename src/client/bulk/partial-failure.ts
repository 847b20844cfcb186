// Builds the errors with which a change to many relationships says how much it did before it failed.

import { CloveError, type ErrorCode } from '../../model/errors.js'

const IN_DOUBT_CODES: readonly ErrorCode[] = ['unavailable', 'deadline_exceeded', 'cancelled', 'internal']

export function formatRelationshipCount(count: number): string {
  return `${count.toLocaleString('en')} relationship${count === 1 ? '' : 's'}`
}

/** Returns true if a write that failed with this error may nevertheless have been stored. */
export function mayHaveTakenEffect({ code, message }: CloveError): boolean {
  return IN_DOUBT_CODES.includes(code) && !message.includes('No connection established')
}

/** Returns a copy of the error, with `location` before its message and `note` on a line after it. */
export function withNote(error: CloveError, note: string, location = ''): CloveError {
  return new CloveError(error.code, `${location}${error.message}\n${note}`, error.details, { cause: error })
}
