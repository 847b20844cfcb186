import { finish } from '../../model/concurrency/coroutine.js'
import { compilingItems } from '../compile.js'
import { formatting } from './format.js'
import { gatherItems, type ImportReader } from '../imports.js'
import { parseSchema } from '../syntax/parse.js'
import type { Source } from '../source.js'

/** One text for a file and all that it imports, with partials spliced in: as ReadSchema, but in the order declared. */
export function flattenSchema(source: Source, readImport?: ImportReader): string {
  const items = finish(gatherItems([source], readImport))
  const schema = finish(compilingItems(items))
  const order = items.flatMap(({ name }) => schema.definitions.get(name.text) ?? schema.caveats.get(name.text) ?? [])
  const text = finish(formatting(schema, order))
  // Sound files can merge into a faulty text: one that is too long, or where one's flag reserves another's name.
  finish(parseSchema({ name: 'compiled schema', text }))
  return text
}
