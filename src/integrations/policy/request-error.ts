// The error with which the roles API and the worker reject a request, and the functions that put a caller's input into
// its message.

/** An error whose message is meant for the caller, with the HTTP status to send. */
export class RequestError extends Error {
  constructor(
    readonly status: number,
    message: string,
    /** The response body, if it is not `{ message }`. */
    readonly body?: unknown,
  ) {
    super(message)
  }
}

export const textOrEmpty = (value: unknown): string => (typeof value === 'string' ? value : '')

/** Quotes a value from a request, cut to 200 characters. A value that is not a string appears as empty. */
export const quoteValue = (text: unknown): string => `'${textOrEmpty(text).slice(0, 200)}'`
