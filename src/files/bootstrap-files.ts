// Reads bootstrap files: the schemas and relationships that a server loads at start.

import { runToCompletion } from '../model/concurrency/coroutine.js'
import type { Relationship } from '../model/relationship.js'
import { compileSources } from '../schema/compile.js'
import { formatSchema } from '../schema/print/format.js'
import { parseSchema } from '../schema/syntax/parse.js'
import type { ValidationDocument } from '../validate/document.js'
import { requireValidRelationships } from '../validate/relationships.js'
import { EmptyFileError } from '../yaml/document-error.js'
import { readImport } from './schema-file.js'
import { readValidationFile } from './validation-file.js'

/**
 * Reads the files, and skips empty ones, which a template may produce. If all of them are empty it throws, because
 * loading them could only erase data.
 */
function readDocuments(paths: readonly string[]): ValidationDocument[] {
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

/**
 * Merges validation files and schema files into one schema, with its imports inlined. Returns it with the files'
 * relationships, which must be valid under it.
 */
export function readBootstrapFiles(paths: readonly string[]): { schema: string; relationships: Relationship[] } {
  const files = readDocuments(paths)
  const schema = compileSources(
    files.flatMap((file) => file.schema ?? []),
    readImport,
  )
  const relationships = files.flatMap((file) => requireValidRelationships(schema, file.relationships))
  const text = formatSchema(schema)
  // Valid files can merge into invalid text: it may be too long, or one file's `use` flag may reserve a word that
  // another uses as a name.
  runToCompletion(parseSchema({ name: 'merged schema', text }))
  return { schema: text, relationships }
}
