// Implements `Format` for objects, lists and Tables in YAML. A cluster always writes block style, with sorted keys, and
// with a list's dashes at the indentation of its key. So items can be cut out by lines, and only their metadata has to
// be parsed.

import { stringify } from 'yaml'
import { isJsonObject, type JsonObject } from '../../../model/json.js'
import { unfilterableError } from '../status.js'
import { entryBytes, type Format, itemFromMetadata, type ListEntry, type ObjectList } from './format.js'
import { parseYamlAsCluster } from './yaml-values.js'

/** Matches a key at this indentation, with all the lines of its value. */
function blockPattern(key: string, indent = 0): RegExp {
  const margin = ' '.repeat(indent)
  return new RegExp(`(?<=^|\\n)${margin}${key}:[^\\n]*\\n(?:(?:${margin}[ -][^\\n]*)?\\n)*`)
}

const [ITEMS, ROWS, METADATA] = ['items', 'rows', 'metadata'].map((key) => blockPattern(key))
const ROW_OBJECTS = new RegExp(blockPattern('object', 2), 'g')
const isTable = (text: string): boolean => /^kind: Table$/m.test(text) && /^apiVersion: meta\.k8s\.io\//m.test(text)

function parseMetadata(text: string, indent: number): JsonObject {
  const block = blockPattern('metadata', indent).exec(text)?.[0] ?? ''
  try {
    const value = parseYamlAsCluster(block.replace(blockPattern('managedFields', indent + 2), ''))
    return isJsonObject(value) && isJsonObject(value.metadata) ? value.metadata : {}
  } catch {
    throw unfilterableError('it is not the YAML that was expected')
  }
}

function parseList(body: Buffer): ObjectList {
  const text = body.toString()
  const [key, pattern] = isTable(text) ? ['rows', ROWS] : ['items', ITEMS]
  const block = pattern.exec(text)?.[0]
  if (!block) throw unfilterableError('it is not a list or a Table')
  const entries = block
    .split(/(?<=\n)(?=- )/)
    .slice(1)
    .flatMap((entry): ListEntry | [] => {
      const object = key === 'rows' ? (entry.match(ROW_OBJECTS)?.[0] ?? '') : ` ${entry.slice(1)}`
      const item = itemFromMetadata(parseMetadata(object, key === 'rows' ? 4 : 2))
      const source = Buffer.from(entry)
      return item ? { ...item, source, start: 0, end: source.length } : []
    })
  const { remainingItemCount: _, continue: originalToken, ...metadata } = parseMetadata(text, 0)
  return {
    entries,
    version: Number(metadata.resourceVersion) || 0,
    continueToken: String(originalToken ?? ''),
    rebuild(kept, continueToken) {
      const list = kept.length > 0 ? `${key}:\n${kept.map(entryBytes).join('')}` : `${key}: []\n`
      const paging = stringify(
        { metadata: { ...((continueToken || originalToken === '') && { continue: continueToken }), ...metadata } },
        { lineWidth: 0 },
      )
      return Buffer.from(text.replace(METADATA, () => paging).replace(pattern, () => list))
    },
  }
}

export const YAML_FORMAT: Format = {
  parseItem(object) {
    if (!isTable(object.toString())) return itemFromMetadata(parseMetadata(object.toString(), 0))
    const { entries } = parseList(object)
    return entries.length === 1 ? entries[0] : undefined
  },

  parseList,

  withoutRowObjects(body) {
    const text = body.toString()
    return isTable(text) ? Buffer.from(text.replace(ROW_OBJECTS, '  object: null\n')) : body
  },

  encodeStatus: (status) => Buffer.from(stringify(status, { sortMapEntries: true, version: '1.1', lineWidth: 0 })),
}
