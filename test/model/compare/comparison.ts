import { isDeepStrictEqual } from 'node:util'
import { CloveError } from '../../../src/model/errors.js'
import { formatRelationship } from '../../../src/model/relationship-text.js'
import { printSchema } from '../reference/schema.js'
import type { World } from '../reference/world.js'

/** Returns a CloveError as a value. Any other exception is a bug, and propagates. */
export async function resultOrError<T>(work: Promise<T>): Promise<T | CloveError> {
  try {
    return await work
  } catch (error) {
    if (error instanceof CloveError) return error
    throw error
  }
}

/**
 * Compares the engine's and the model's results for one query. A mismatch throws, with all that is needed to replay it.
 */
export class Comparison {
  constructor(
    private readonly world: World,
    private readonly query: object,
  ) {}

  equal(actual: unknown, expected: unknown, about = 'the answer'): void {
    if (!isDeepStrictEqual(actual, expected)) this.fail(actual, expected, about)
  }

  expectError(actual: unknown, codes: readonly string[]): void {
    if (!(actual instanceof CloveError && codes.includes(actual.code))) this.fail(actual, codes, 'the refusal')
  }

  expectSuccess<T>(actual: T | CloveError): T {
    return actual instanceof CloveError ? this.fail(actual, 'no error', 'the outcome') : actual
  }

  fail(actual: unknown, expected: unknown, about: string): never {
    const { schema, relationships, nowMs } = this.world
    const lines = [
      `engine and model disagree on ${about}`,
      `query:    ${JSON.stringify(this.query)}`,
      `engine:   ${actual instanceof CloveError ? `${actual.code}: ${actual.message}` : JSON.stringify(actual)}`,
      `model:    ${JSON.stringify(expected)}`,
      `clock:    ${new Date(nowMs).toISOString()}`,
      printSchema(schema),
      ...relationships.map(formatRelationship).sort(),
    ]
    throw new Error(lines.join('\n'))
  }
}
