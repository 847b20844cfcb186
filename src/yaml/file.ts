import { type Document, isAlias, isMap, isNode, isScalar, isSeq, type YAMLMap } from 'yaml'
import { quote } from '../model/errors.js'
import { positionOf, type Source, type Span } from '../schema/source.js'
import { DocumentError, EmptyFileError } from '../validate/diagnostic.js'
import { type ParsedYaml, parseYaml } from './parse.js'
import { sourceOfString } from './source-map.js'

/** Aliases let a few lines stand for any amount of data. A file may yield this much, or more in proportion to its size. */
const MAX_VALUES = 200_000
const MAX_CHARACTERS = 16 * 1024 * 1024
const MAX_CHARACTERS_PER_CHARACTER = 10

export interface Entry {
  readonly key: unknown
  /** Never an alias, and undefined for none. */
  readonly value: unknown
}

/** A parsed text, with how much has been read from all of its documents. */
interface Stream extends ParsedYaml {
  values: number
  characters: number
}

const streamOf = (path: string, text: string): Stream => ({
  ...parseYaml({ name: path, text }),
  values: 0,
  characters: 0,
})

const isNull = (node: unknown): boolean => node === null || (isScalar(node) && node.value === null)

/** In quotes, `<<` is a key like any other. */
function isMergeKey(key: unknown): boolean {
  return isScalar(key) && key.value === '<<' && (key.tag ? key.tag === 'tag:yaml.org,2002:merge' : key.type === 'PLAIN')
}

/** One YAML document whose top is a mapping, read as Go's reader does. It can say where each of its nodes is. */
export class YamlFile {
  readonly document: Document
  readonly top: YAMLMap
  readonly source: Source

  /** For a file that may hold any number of documents. */
  static allIn(path: string, text: string): YamlFile[] {
    const stream = streamOf(path, text)
    return stream.documents.map((document) => new YamlFile(path, text, stream, [document]))
  }

  /** For a file of which Go reads the first document. A later one is refused if it has a key that `matters`. */
  static firstIn(path: string, text: string, matters: (key: string) => boolean): YamlFile {
    const stream = streamOf(path, text)
    const documents = stream.documents.filter((document, index) => {
      if (index === 0 || !isMap(document.contents)) return true
      const later = new YamlFile(path, text, stream, [document])
      return [...later.entriesOf(later.top).keys()].some(matters)
    })
    return new YamlFile(path, text, stream, documents)
  }

  constructor(
    readonly path: string,
    readonly text: string,
    private readonly stream: Stream = streamOf(path, text),
    [first, second]: readonly Document[] = stream.documents,
  ) {
    this.source = { name: path, text }
    if (second) throw this.error('a second YAML document starts here, and only one is read', second.contents)
    const expected = 'expected keys with values, such as `name: value`'
    if (!first) throw new EmptyFileError(expected, this.source)
    if (!isMap(first.contents)) throw this.error(expected, first.contents)
    this.document = first
    this.top = first.contents
  }

  spanOf(node: unknown): Span {
    const [start = 0, end = 0] = (isNode(node) && node.range) || []
    return { source: this.source, start, end }
  }

  error(cause: string, node?: unknown): DocumentError {
    return new DocumentError(cause, isNode(node) && node.range ? this.spanOf(node) : this.source)
  }

  /** Follows an alias. Every value is read through here, which keeps the cost in proportion to the file. */
  follow(node: unknown): unknown {
    const { stream, text } = this
    const found = isAlias(node) ? stream.aliases.get(node) : node
    if (isAlias(node) && !found) throw this.error(`no anchor is named ${quote(node.source)}`, node)
    // Where there are no aliases, no value can be reached by two paths.
    if (stream.aliases.size === 0) return found
    if (isScalar(found)) stream.characters += found.source?.length ?? 0
    const maxValues = Math.max(MAX_VALUES, text.length)
    const maxCharacters = Math.max(MAX_CHARACTERS, MAX_CHARACTERS_PER_CHARACTER * text.length)
    if (++stream.values > maxValues) throw this.error(`the aliases stand for more than ${maxValues} values`, node)
    if (stream.characters > maxCharacters) {
      throw this.error(`the aliases stand for more than ${maxCharacters} characters`, node)
    }
    return found
  }

  /** Follows an alias. A null gives undefined. */
  resolve(node: unknown): unknown {
    const found = this.follow(node)
    return isNull(found) ? undefined : found
  }

  /** Text, or a number or boolean as it was written. Undefined for any other node. */
  stringIn(node: unknown): Source | undefined {
    const found = this.resolve(node)
    return isScalar(found) ? sourceOfString(this.source, found) : undefined
  }

  /**
   * A mapping's entries by name, with those that `<<` merges in. Its own keys outrank merged ones, and a mapping that is
   * merged earlier, with all that it merges in, outranks a later one.
   */
  entriesOf(map: YAMLMap): Map<string, Entry> {
    const entries = new Map<string, Entry>()
    const [pending, seen]: [unknown[], Set<unknown>] = [[map], new Set()]
    while (pending.length > 0) {
      const written = pending.pop()
      const each = written === map ? map : this.follow(written)
      if (!isMap(each)) throw this.error('`<<` takes keys with values, or a list of such', written)
      if (seen.has(each)) continue
      seen.add(each)
      for (const [name, entry] of this.ownEntries(each)) {
        if (isMergeKey(entry.key)) {
          const merged = isSeq(entry.value) ? entry.value.items : [entry.value ?? entry.key]
          for (let index = merged.length - 1; index >= 0; index--) pending.push(merged[index])
        } else if (!entries.has(name)) entries.set(name, entry)
      }
    }
    return entries
  }

  /** As in Go, a repeated key is a fault only in a mapping that is read. */
  private ownEntries(map: YAMLMap): Map<string, Entry> {
    const entries = new Map<string, Entry>()
    for (const { key, value } of map.items) {
      const found = isAlias(key) ? this.follow(key) : key
      if (!isScalar(found)) throw this.error('a key must be text, not a list or keys; put it in quotes', key)
      const name = typeof found.value === 'string' ? found.value : (found.source ?? '')
      const earlier = entries.get(name)
      if (earlier) {
        // The key is not quoted, as it may be a secret in the wrong place.
        const { line } = positionOf(this.source, this.spanOf(earlier.key).start)
        throw this.error(`invalid YAML: this key is already on line ${line}`, key)
      }
      entries.set(name, { key, value: this.resolve(value) })
    }
    return entries
  }
}
