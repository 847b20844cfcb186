// Resolves `import` statements. The caller supplies the function that reads a file, so this module does no I/O. An
// import path may not be absolute or contain `..`, and imports may not be circular.

import type { Coroutine } from '../model/concurrency/coroutine.js'
import { messageOf, quote } from '../model/errors.js'
import { MAX_NESTING } from './limits.js'
import { parseError, type Source } from './source.js'
import type { Name, SchemaFile } from './syntax/ast.js'
import { parseSchema } from './syntax/parse.js'

/**
 * Reads the file at `path`, relative to the importing file. It must always return the same `name` for the same file,
 * because repeated and circular imports are detected by name.
 */
export type ImportReader = (path: string, importer: Source) => Source

/**
 * Parses the given files and all that they import, and returns their top-level declarations. Each file is included
 * once, after the files that it imports.
 */
export function* parseWithImports(sources: readonly Source[], read?: ImportReader): Coroutine<SchemaFile['items']> {
  const files: SchemaFile[] = []
  const loaded = new Set<string>()
  const importStack: string[] = []

  function* load(source: Source): Coroutine<void> {
    if (loaded.has(source.name)) return
    const file = yield* parseSchema(source)
    importStack.push(source.name)
    for (const path of file.imports) yield* load(resolve(path))
    importStack.pop()
    loaded.add(source.name)
    files.push(file)
  }

  function resolve({ text, span }: Name): Source {
    if (!read) throw parseError('`import` works only in schema files; send the compiled schema instead', span)
    if (/^([\\/]|[a-zA-Z]:)/.test(text) || text.split(/[\\/]/).includes('..')) {
      throw parseError(`the import ${quote(text)} must be a relative path without \`..\``, span)
    }
    if (importStack.length > MAX_NESTING) throw parseError(`imports are nested more than ${MAX_NESTING} deep`, span)
    let source: Source
    try {
      source = read(text, span.source)
    } catch (error) {
      throw parseError(`cannot import ${quote(text)}: ${messageOf(error)}`, span)
    }
    if (importStack.includes(source.name)) throw parseError(`the import ${quote(text)} is circular`, span)
    return source
  }

  for (const source of sources) yield* load(source)
  return files.flatMap((file) => file.items)
}
