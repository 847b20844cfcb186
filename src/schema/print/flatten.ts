// Merges a schema file and its imports into one text that a server can accept, as `clove schema compile` prints it.

import { runToCompletion } from '../../model/concurrency/coroutine.js'
import { compileItems } from '../compile.js'
import { type ImportReader, parseWithImports } from '../imports.js'
import type { Source } from '../source.js'
import { parseSchema } from '../syntax/parse.js'
import { formatInSteps } from './format.js'

/** Returns the same form as `formatSchema`, with partials expanded, but keeps the order of declaration. */
export function flattenSchema(source: Source, readImport?: ImportReader): string {
  const items = runToCompletion(parseWithImports([source], readImport))
  const schema = runToCompletion(compileItems(items))
  const order = items.flatMap(({ name }) => schema.definitions.get(name.text) ?? schema.caveats.get(name.text) ?? [])
  const text = runToCompletion(formatInSteps(schema, order))
  // Valid files can merge into an invalid text. It may be too long, or one file's `use` flag may reserve a word that
  // another file has as a name. Parsing the result detects both.
  runToCompletion(parseSchema({ name: 'compiled schema', text }))
  return text
}
