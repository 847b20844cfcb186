// Parses YAML to the same values that a cluster would read from it, so that the rules see what will be stored. A
// cluster follows YAML 1.1 with exceptions: `yes` is true and `010` is 8, but dates and `1:30` stay text.

import { type Document, isAlias, isMap, isScalar, isSeq, parseAllDocuments, type Scalar, type YAMLMap } from 'yaml'
import { isJsonObject, type Json, type JsonObject } from '../../../model/json.js'

/** Without a limit, aliases would let a few lines expand to any amount of data. */
const MAX_VALUES = 500_000
const MAX_DEPTH = 200
const STANDARD_TAG = 'tag:yaml.org,2002:'
const NULL = /^(~|null|Null|NULL|)$/
const TRUE = /^(y|Y|yes|Yes|YES|true|True|TRUE|on|On|ON)$/
const FALSE = /^(n|N|no|No|NO|false|False|FALSE|off|Off|OFF)$/
const INTEGER = /^([-+]?)(0x[0-9a-f]+|0o[0-7]+|0b[01]+|0[0-7]*|[1-9]\d*)$/i
const FLOAT = /^[-+]?(\.\d+|\d+(\.\d*)?)(e[-+]?\d+)?$/i

function parsePlainScalar(text: string): Json {
  if (NULL.test(text)) return null
  if (TRUE.test(text) || FALSE.test(text)) return TRUE.test(text)
  const digits = /^[-+\d]/.test(text) ? text.replaceAll('_', '') : text.replace(/(?<=\d)_(?=\d)/g, '')
  const [, sign, magnitude] = INTEGER.exec(digits) ?? []
  if (magnitude) return (sign === '-' ? -1 : 1) * Number(magnitude.replace(/^0(?=\d)/, '0o'))
  return FLOAT.test(digits) && Number.isFinite(Number(digits)) ? Number(digits) : text
}

function parseScalar({ source = '', type, tag }: Scalar): Json {
  const name = tag?.replace(STANDARD_TAG, '')
  if (name === 'str' || (!name && type !== 'PLAIN')) return source
  if (name === 'binary') return Buffer.from(source, 'base64').toString()
  if (!name || ['int', 'float', 'bool', 'null'].includes(name)) return parsePlainScalar(source)
  throw new Error('it has an unknown tag')
}

/** Converts the nodes of one document to JSON values, within the limits on their number and depth. */
class YamlReader {
  private valueCount = 0

  constructor(private readonly document: Document) {}

  read(node: unknown, depth = 0): Json {
    if (++this.valueCount > MAX_VALUES || depth > MAX_DEPTH) throw new Error('it has too many values, or is too deep')
    if (isAlias(node)) return this.read(node.resolve(this.document), depth + 1)
    if (isSeq(node)) return node.items.map((item) => this.read(item, depth + 1))
    if (isMap(node)) return this.readMap(node, depth)
    return isScalar(node) ? parseScalar(node) : null
  }

  /** In a cluster, `<<` overwrites the keys before it. If it merges several maps, the first one wins. */
  private readMap({ items }: YAMLMap, depth: number): JsonObject {
    const [entries, seenKeys] = [new Map<string, Json>(), new Set<string>()]
    for (const pair of items) {
      const [key, value] = [this.read(pair.key, depth + 1), this.read(pair.value, depth + 1)]
      if (key === '<<' && isScalar(pair.key) && pair.key.type === 'PLAIN') {
        for (const merged of [value].flat().reverse()) {
          if (!isJsonObject(merged)) throw new Error('it merges what is not a map')
          for (const entry of Object.entries(merged)) entries.set(...entry)
        }
        continue
      }
      if (typeof key === 'object' || seenKeys.has(String(key))) throw new Error('a key is repeated, or is not text')
      seenKeys.add(String(key))
      entries.set(String(key), value)
    }
    return Object.fromEntries(entries)
  }
}

/**
 * Parses the first document, as a cluster does. Throws for input that the proxy and the cluster might read differently.
 */
export function parseYamlAsCluster(text: string): Json {
  // These characters end a line in YAML 1.1, but not for the parser that is used here.
  if (/[\u0085\u2028\u2029]|\r(?!\n)/.test(text)) throw new Error('it has an unusual line break')
  const [document] = parseAllDocuments(text, { schema: 'failsafe', uniqueKeys: false, logLevel: 'silent' })
  if (document?.errors.length) throw new Error('it is not YAML')
  return document ? new YamlReader(document).read(document.contents) : null
}
