// Binds parameters for PostgreSQL so that each keeps its type.
//
// A parameter is sent without a type, and the server infers one from where it is used. Where it cannot, it assumes
// text, so `list -> $1` would look up a key and `$1 < $2` would compare digits. Such a parameter gets a cast, unless
// the statement is valid only with text there, as in `text_column = $1`.

import pg from 'pg'
import { boundedCache } from '../../../../model/bounded-cache.js'
import { isTimestamp, joinFragments, type Parameter, type Statement } from '../source.js'
import { formatTime } from '../times.js'

const MAX_CACHED_STATEMENTS = 100
/** The SQLSTATE classes of an invalid statement: a bad value, a missing feature, or bad syntax or types. */
const INVALID_STATEMENT = /^(22|0A|42)/

/** For each parameter, the type to cast it to, or null. */
type Casts = readonly (string | null)[]

function postgresType(value: Parameter): string | null {
  if (value === null || typeof value === 'string') return null
  if (typeof value === 'boolean') return 'boolean'
  if (typeof value === 'number') return 'float8'
  if (typeof value !== 'bigint') return isTimestamp(value) ? 'timestamptz' : 'bytea'
  // As with a literal, the narrowest type is used: many functions take an int4 and no int8.
  if (BigInt.asIntN(32, value) === value) return 'int4'
  return BigInt.asIntN(64, value) === value ? 'int8' : 'numeric'
}

const formatWithCasts = (fragments: readonly string[], casts: Casts): string =>
  joinFragments({ fragments, parameters: [] }, (index) =>
    casts[index] ? `($${index + 1}::${casts[index]})` : `$${index + 1}`,
  )

/**
 * Returns the types that the server infers for a statement's parameters, or undefined if the statement is invalid. The
 * statement is prepared, but not run.
 */
async function inferParameterTypes(client: pg.Client, sql: string): Promise<string[] | undefined> {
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

async function chooseCasts(client: pg.Client, fragments: readonly string[], types: Casts): Promise<Casts> {
  const inferred = await inferParameterTypes(client, formatWithCasts(fragments, []))
  const candidates = types.map((type, index) => (!inferred || inferred[index] === 'text' ? type : null))
  if (!candidates.some(Boolean) || (await inferParameterTypes(client, formatWithCasts(fragments, candidates))))
    return candidates
  // Some of the casts make the statement invalid. Keep each one that does not.
  const casts: (string | null)[] = types.map(() => null)
  for (const [index, type] of candidates.entries()) {
    casts[index] = type
    if (type && !(await inferParameterTypes(client, formatWithCasts(fragments, casts)))) casts[index] = null
  }
  return casts
}

/**
 * The client must be in a transaction. The casts are cached, so the server is not asked again for each page or
 * resource.
 */
export function createBinder(
  client: pg.Client,
): (statement: Statement) => Promise<{ text: string; values: unknown[] }> {
  const cachedCasts = boundedCache(MAX_CACHED_STATEMENTS, (key: string) =>
    chooseCasts(client, ...(JSON.parse(key) as [string[], Casts])),
  )
  return async ({ fragments, parameters }) => {
    const types = parameters.map(postgresType)
    const casts = types.some(Boolean) ? await cachedCasts(JSON.stringify([fragments, types])) : []
    const values = parameters.map((value) => (isTimestamp(value) ? formatTime(value) : value))
    return { text: formatWithCasts(fragments, casts), values }
  }
}
