import { messageOf, quote } from '../model/errors.js'
import type { Work } from '../model/concurrency/coroutine.js'
import { MOST_NESTING } from './limits.js'
import { parseSchema } from './syntax/parse.js'
import { parseError, type Source } from './source.js'
import type { Name, SchemaFile } from './syntax/ast.js'

/** Reads the file at `path`, taken relative to the importing file. One file must always get one name. */
export type ImportReader = (path: string, importer: Source) => Source

/** The items of the given files and of all that they import. Imported items come first, and each file counts once. */
export function* gatherItems(sources: readonly Source[], read?: ImportReader): Work<SchemaFile['items']> {
  const files: SchemaFile[] = []
  const finished = new Set<string>()
  const open: string[] = []

  function* load(source: Source): Work<void> {
    if (finished.has(source.name)) return
    const file = yield* parseSchema(source)
    open.push(source.name)
    for (const path of file.imports) yield* load(resolve(path))
    open.pop()
    finished.add(source.name)
    files.push(file)
  }

  function resolve({ text, span }: Name): Source {
    if (!read) throw parseError('`import` works only in schema files; send the compiled schema instead', span)
    if (/^([\\/]|[a-zA-Z]:)/.test(text) || text.split(/[\\/]/).includes('..')) {
      throw parseError(`the import ${quote(text)} must be a relative path without \`..\``, span)
    }
    if (open.length > MOST_NESTING) throw parseError(`imports are nested more than ${MOST_NESTING} deep`, span)
    let source: Source
    try {
      source = read(text, span.source)
    } catch (error) {
      throw parseError(`cannot import ${quote(text)}: ${messageOf(error)}`, span)
    }
    if (open.includes(source.name)) throw parseError(`the import ${quote(text)} is circular`, span)
    return source
  }

  for (const source of sources) yield* load(source)
  return files.flatMap((file) => file.items)
}
