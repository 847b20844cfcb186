// Reads and updates the schema in a database, for the integrations that add definitions of their own to it.

import { type Clove, CloveError } from '../../client/index.js'
import { compileSchema } from '../../schema/compile.js'
import { formatSchema } from '../../schema/print/format.js'
import { EMPTY_SCHEMA, type Schema } from '../../schema/schema.js'

/** Returns an empty schema if none has been written. */
export async function readStoredSchema(db: Clove): Promise<Schema> {
  try {
    return compileSchema(await db.readSchema())
  } catch (error) {
    if (error instanceof CloveError && (error.code === 'no_schema' || error.code === 'not_found')) return EMPTY_SCHEMA
    throw error
  }
}

/**
 * Applies `update` to the stored schema, and writes the result if it differs. Returns whether it wrote. The read and
 * the write are separate calls, so this is not atomic.
 */
export async function updateSchema(db: Clove, update: (stored: Schema) => Schema): Promise<boolean> {
  const stored = await readStoredSchema(db)
  const text = formatSchema(update(stored))
  if (text === formatSchema(stored)) return false
  await db.writeSchema(text)
  return true
}
