// Reads schema files and their imports from disk, for the schema compiler, which does no I/O of its own.

import { realpathSync, statSync } from 'node:fs'
import { dirname, relative, resolve } from 'node:path'
import type { ImportReader } from '../schema/imports.js'
import type { Source } from '../schema/source.js'
import { readText } from './text.js'

/** Reads a schema file, and names it by its real path, so that a file reached by two routes is imported only once. */
export function readSchemaFile(path: string): Source {
  const text = readText(path)
  // A pipe, as in `<(git show …)`, has no real path.
  if (!statSync(path).isFile()) return { name: path, text }
  const realPath = realpathSync(path)
  const relativePath = relative(process.cwd(), realPath)
  return { name: relativePath.startsWith('..') ? realPath : relativePath, text }
}

export const readImport: ImportReader = (path, importer) => readSchemaFile(resolve(dirname(importer.name), path))
