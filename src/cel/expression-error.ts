/** CEL that does not parse or type-check, or is not exactly bool. `start` and `end` are offsets in its text. */
export class ExpressionError extends Error {
  override readonly name: string = 'ExpressionError'

  constructor(
    message: string,
    readonly start: number,
    readonly end: number,
  ) {
    super(message)
  }
}
