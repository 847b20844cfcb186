// The error that compiling an expression throws, for caveats and in every dialect.

/**
 * An expression does not parse, is ill typed, or does not have the type `bool` where it must. `start` and `end` are
 * offsets into its source. A dialect's own errors may not locate the problem.
 */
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
