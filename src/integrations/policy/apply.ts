import type { Clove } from '../../client/index.js'
import { compileSchema } from '../../schema/compile.js'
import { changeSchema } from '../schema/stored-schema.js'
import type { Policy } from './compiler/build.js'

/** Replaces the definitions in the policy's namespace, and keeps all others. Says whether anything changed. */
export function applyPolicy(db: Clove, { schema, prefix }: Policy): Promise<boolean> {
  const { definitions } = compileSchema(schema)
  return changeSchema(db, (stored) => {
    const foreign = [...stored.definitions].filter(([name]) => !prefix || !name.startsWith(prefix))
    return { ...stored, definitions: new Map([...foreign, ...definitions]) }
  })
}
