import type { Relationship } from '../model/relationship.js'
import { finish } from '../model/concurrency/coroutine.js'
import { compileSources } from '../schema/compile.js'
import { formatSchema } from '../schema/print/format.js'
import { parseSchema } from '../schema/syntax/parse.js'
import type { ValidationDocument } from '../validate/document.js'
import { EmptyFileError } from '../validate/diagnostic.js'
import { relationshipsFitting } from '../validate/relationships.js'
import { readImport } from './schema-file.js'
import { readValidationFile } from './validation-file.js'

/** An empty file, as a template may leave, is skipped. If all are empty, loading them could only erase data. */
function documentsIn(paths: readonly string[]): ValidationDocument[] {
  let emptyFiles = 0
  return paths.flatMap((path) => {
    try {
      return readValidationFile(path)
    } catch (error) {
      if (error instanceof EmptyFileError && ++emptyFiles < paths.length) return []
      throw error
    }
  })
}

/** Merges validation and schema files into one schema, without imports, and the relationships that fit it. */
export function readBootstrapFiles(paths: readonly string[]): { schema: string; relationships: Relationship[] } {
  const files = documentsIn(paths)
  const schema = compileSources(
    files.flatMap((file) => file.schema ?? []),
    readImport,
  )
  const relationships = files.flatMap((file) => relationshipsFitting(schema, file.relationships))
  const text = formatSchema(schema)
  // Sound files can merge into a faulty text: one that is too long, or where one's flag reserves another's name.
  finish(parseSchema({ name: 'merged schema', text }))
  return { schema: text, relationships }
}
