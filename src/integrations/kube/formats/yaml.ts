// Objects, lists and Tables in YAML. A cluster always writes block style, with keys in order and a list's dashes at the
// indentation of its key, so the parts can be cut out by lines and only their metadata need be parsed.
import { stringify } from 'yaml'
import { isJsonObject, type JsonObject } from '../../../model/json.js'
import { unfilterable } from '../status.js'
import { bytesOf, type Entry, type Format, itemOfMetadata, type List } from './format.js'
import { parseYamlAsCluster } from './yaml-values.js'

/** Matches a key at this indentation, with all the lines of its value. */
function blockPattern(key: string, indent = 0): RegExp {
  const margin = ' '.repeat(indent)
  return new RegExp(`(?<=^|\\n)${margin}${key}:[^\\n]*\\n(?:(?:${margin}[ -][^\\n]*)?\\n)*`)
}

const [ITEMS, ROWS, METADATA] = ['items', 'rows', 'metadata'].map((key) => blockPattern(key))
const ROW_OBJECTS = new RegExp(blockPattern('object', 2), 'g')
const isTable = (text: string): boolean => /^kind: Table$/m.test(text) && /^apiVersion: meta\.k8s\.io\//m.test(text)

function metadataIn(text: string, indent: number): JsonObject {
  const block = blockPattern('metadata', indent).exec(text)?.[0] ?? ''
  try {
    const value = parseYamlAsCluster(block.replace(blockPattern('managedFields', indent + 2), ''))
    return isJsonObject(value) && isJsonObject(value.metadata) ? value.metadata : {}
  } catch {
    throw unfilterable('it is not the YAML that was expected')
  }
}

function listOf(body: Buffer): List {
  const text = body.toString()
  const [key, pattern] = isTable(text) ? ['rows', ROWS] : ['items', ITEMS]
  const block = pattern.exec(text)?.[0]
  if (!block) throw unfilterable('it is not a list or a Table')
  const entries = block
    .split(/(?<=\n)(?=- )/)
    .slice(1)
    .flatMap((entry): Entry | [] => {
      const object = key === 'rows' ? (entry.match(ROW_OBJECTS)?.[0] ?? '') : ` ${entry.slice(1)}`
      const item = itemOfMetadata(metadataIn(object, key === 'rows' ? 4 : 2))
      const source = Buffer.from(entry)
      return item ? { ...item, source, start: 0, end: source.length } : []
    })
  const { remainingItemCount: _, continue: own, ...metadata } = metadataIn(text, 0)
  return {
    entries,
    version: Number(metadata.resourceVersion) || 0,
    cursor: String(own ?? ''),
    rebuild(kept, cursor) {
      const list = kept.length > 0 ? `${key}:\n${kept.map(bytesOf).join('')}` : `${key}: []\n`
      const paging = stringify(
        { metadata: { ...((cursor || own === '') && { continue: cursor }), ...metadata } },
        { lineWidth: 0 },
      )
      return Buffer.from(text.replace(METADATA, () => paging).replace(pattern, () => list))
    },
  }
}

export const YAML_FORMAT: Format = {
  itemOf(object) {
    if (!isTable(object.toString())) return itemOfMetadata(metadataIn(object.toString(), 0))
    const { entries } = listOf(object)
    return entries.length === 1 ? entries[0] : undefined
  },

  listOf,

  withoutRowObjects(body) {
    const text = body.toString()
    return isTable(text) ? Buffer.from(text.replace(ROW_OBJECTS, '  object: null\n')) : body
  },

  encodeStatus: (status) => Buffer.from(stringify(status, { sortMapEntries: true, version: '1.1', lineWidth: 0 })),
}
