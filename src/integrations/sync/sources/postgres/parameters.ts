// Binds parameters for PostgreSQL so that each keeps its type.
//
// A parameter is sent without a type, and the server infers one from its place. Where the place says nothing, the server
// takes text, so that `list -> $1` would look up a key and `$1 < $2` would compare digits. Such a parameter gets a cast,
// unless the statement is valid only with text there, as in `text_column = $1`.
import pg from 'pg'
import { boundedCache } from '../../../../model/bounded-cache.js'
import { isTimestamp, type Parameter, type Statement, sqlOf } from '../source.js'
import { textOfTime } from '../times.js'

const MAX_CACHED_STATEMENTS = 100
/** The classes of error that say that a statement is invalid: a bad value, a missing feature, or bad syntax or types. */
const INVALID_STATEMENT = /^(22|0A|42)/

/** For each parameter, the type to cast it to, or null. */
type Casts = readonly (string | null)[]

function typeOf(value: Parameter): string | null {
  if (value === null || typeof value === 'string') return null
  if (typeof value === 'boolean') return 'boolean'
  if (typeof value === 'number') return 'float8'
  if (typeof value !== 'bigint') return isTimestamp(value) ? 'timestamptz' : 'bytea'
  // As with a literal, the narrowest type is used: many functions take an int4 and no int8.
  if (BigInt.asIntN(32, value) === value) return 'int4'
  return BigInt.asIntN(64, value) === value ? 'int8' : 'numeric'
}

const textOf = (fragments: readonly string[], casts: Casts): string =>
  sqlOf({ fragments, parameters: [] }, (index) => (casts[index] ? `($${index + 1}::${casts[index]})` : `$${index + 1}`))

/** The types that the server infers for a statement's parameters, or undefined if it is invalid. It is not run. */
async function inferredTypes(client: pg.Client, sql: string): Promise<string[] | undefined> {
  await client.query('SAVEPOINT probe')
  try {
    await client.query({ text: `PREPARE clove_probe AS ${sql}`, queryMode: 'extended' } as pg.QueryConfig)
  } catch (error) {
    if (!(error instanceof pg.DatabaseError && INVALID_STATEMENT.test(error.code ?? ''))) throw error
    await client.query('ROLLBACK TO probe; RELEASE probe')
    return undefined
  }
  const { rows } = await client.query<{ types: string[] }>(
    "SELECT parameter_types::text[] AS types FROM pg_prepared_statements WHERE name = 'clove_probe'",
  )
  await client.query('DEALLOCATE clove_probe; RELEASE probe')
  return rows[0].types
}

async function castsFor(client: pg.Client, fragments: readonly string[], types: Casts): Promise<Casts> {
  const inferred = await inferredTypes(client, textOf(fragments, []))
  const wanted = types.map((type, index) => (!inferred || inferred[index] === 'text' ? type : null))
  if (!wanted.some(Boolean) || (await inferredTypes(client, textOf(fragments, wanted)))) return wanted
  // Some of the casts make the statement invalid. Keep each one that does not.
  const casts: (string | null)[] = types.map(() => null)
  for (const [index, type] of wanted.entries()) {
    casts[index] = type
    if (type && !(await inferredTypes(client, textOf(fragments, casts)))) casts[index] = null
  }
  return casts
}

/** The client must be in a transaction. The server is asked about each statement once. */
export function binderFor(client: pg.Client): (statement: Statement) => Promise<{ text: string; values: unknown[] }> {
  const castsOf = boundedCache(MAX_CACHED_STATEMENTS, (key: string) =>
    castsFor(client, ...(JSON.parse(key) as [string[], Casts])),
  )
  return async ({ fragments, parameters }) => {
    const types = parameters.map(typeOf)
    const casts = types.some(Boolean) ? await castsOf(JSON.stringify([fragments, types])) : []
    const values = parameters.map((value) => (isTimestamp(value) ? textOfTime(value) : value))
    return { text: textOf(fragments, casts), values }
  }
}
