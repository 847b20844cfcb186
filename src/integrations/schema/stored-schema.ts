import { type Clove, CloveError } from '../../client/index.js'
import { compileSchema } from '../../schema/compile.js'
import { formatSchema } from '../../schema/print/format.js'
import { EMPTY_SCHEMA, type Schema } from '../../schema/schema.js'

export async function readStoredSchema(db: Clove): Promise<Schema> {
  try {
    return compileSchema(await db.readSchema())
  } catch (error) {
    if (error instanceof CloveError && (error.code === 'no_schema' || error.code === 'not_found')) return EMPTY_SCHEMA
    throw error
  }
}

/** Writes what `change` makes of the stored schema, unless that is the same. Says whether it wrote. */
export async function changeSchema(db: Clove, change: (stored: Schema) => Schema): Promise<boolean> {
  const stored = await readStoredSchema(db)
  const text = formatSchema(change(stored))
  if (text === formatSchema(stored)) return false
  await db.writeSchema(text)
  return true
}
