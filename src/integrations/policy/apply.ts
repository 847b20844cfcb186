// Writes a compiled policy's schema to a database.

import type { Clove } from '../../client/index.js'
import { compileSchema } from '../../schema/compile.js'
import { updateSchema } from '../schema/stored-schema.js'
import type { Policy } from './compiler/build.js'

/**
 * Replaces the definitions in the policy's namespace, and keeps all others. Returns whether anything changed. A policy
 * without a namespace replaces only the definitions that it has itself.
 */
export function applyPolicy(db: Clove, { schema, prefix }: Policy): Promise<boolean> {
  const { definitions } = compileSchema(schema)
  return updateSchema(db, (stored) => {
    const foreign = [...stored.definitions].filter(([name]) => !prefix || !name.startsWith(prefix))
    return { ...stored, definitions: new Map([...foreign, ...definitions]) }
  })
}
