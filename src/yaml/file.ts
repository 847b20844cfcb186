// The entry point of Clove's YAML reader. It serves Clove's configuration files as well as validation files. It reads
// them as Go's yaml.v3 does, because zed and SpiceDB use that library.
//
// `lexer.ts` and `parse.ts` produce the nodes, this module resolves aliases and merge keys, and `field.ts` adds typed
// access.
//
// To read a new kind of file, start with `YamlField.root(new YamlFile(path, text), 'the file').record(…)`, and read
// each value with an accessor such as `text()`. For a check of your own, throw `field.error(…)`. Both kinds of error
// give the line. src/server/access/accounts-file.ts is an example.

import { type Document, isAlias, isMap, isNode, isScalar, isSeq, type YAMLMap } from 'yaml'
import { quote } from '../model/errors.js'
import { type Source, type Span, toPosition } from '../schema/source.js'
import { DocumentError, EmptyFileError } from './document-error.js'
import { type ParsedYaml, parseYaml } from './parse.js'
import { scalarToSource } from './source-map.js'

/**
 * With aliases, a few lines can expand to any amount of data. These constants limit what may be read from one file. A
 * large file is allowed more, in proportion to its size.
 */
const MAX_VALUES = 200_000
const MAX_CHARACTERS = 16 * 1024 * 1024
const MAX_EXPANSION_FACTOR = 10

/** An entry of a mapping. Both fields are nodes of the `yaml` package. */
export interface Entry {
  readonly key: unknown
  /** The value with any alias resolved, or undefined if it is null. */
  readonly value: unknown
}

/** A parsed file, with counts of how much has been read from all of its documents. */
interface YamlStream extends ParsedYaml {
  values: number
  characters: number
}

const parseStream = (path: string, text: string): YamlStream => ({
  ...parseYaml({ name: path, text }),
  values: 0,
  characters: 0,
})

const isNull = (node: unknown): boolean => node === null || (isScalar(node) && node.value === null)

/** A `<<` in quotes is an ordinary key. */
function isMergeKey(key: unknown): boolean {
  return isScalar(key) && key.value === '<<' && (key.tag ? key.tag === 'tag:yaml.org,2002:merge' : key.type === 'PLAIN')
}

/**
 * One YAML document whose root is a mapping.
 *
 * It gives the span of each node, for error messages, and bounds how much data its aliases can expand to. The
 * constructor throws unless the text has exactly one such document.
 */
export class YamlFile {
  readonly document: Document
  readonly root: YAMLMap
  readonly source: Source

  /** Reads every document of a file that may hold any number of them. */
  static allDocuments(path: string, text: string): YamlFile[] {
    const stream = parseStream(path, text)
    return stream.documents.map((document) => new YamlFile(path, text, stream, [document]))
  }

  /**
   * Reads a file of which Go programs read only the first document. A later document is an error if it is not a
   * mapping, or has a key for which `isSignificant` is true.
   */
  static firstDocument(path: string, text: string, isSignificant: (key: string) => boolean): YamlFile {
    const stream = parseStream(path, text)
    const documents = stream.documents.filter((document, index) => {
      if (index === 0 || !isMap(document.contents)) return true
      const later = new YamlFile(path, text, stream, [document])
      return [...later.entriesOf(later.root).keys()].some(isSignificant)
    })
    return new YamlFile(path, text, stream, documents)
  }

  constructor(
    readonly path: string,
    readonly text: string,
    private readonly stream: YamlStream = parseStream(path, text),
    [first, second]: readonly Document[] = stream.documents,
  ) {
    this.source = { name: path, text }
    if (second) throw this.error('a second YAML document starts here, and only one is read', second.contents)
    const expected = 'expected keys with values, such as `name: value`'
    if (!first) throw new EmptyFileError(expected, this.source)
    if (!isMap(first.contents)) throw this.error(expected, first.contents)
    this.document = first
    this.root = first.contents
  }

  spanOf(node: unknown): Span {
    const [start = 0, end = 0] = (isNode(node) && node.range) || []
    return { source: this.source, start, end }
  }

  error(problem: string, node?: unknown): DocumentError {
    return new DocumentError(problem, isNode(node) && node.range ? this.spanOf(node) : this.source)
  }

  /**
   * Returns the node that an alias refers to, or any other node as it is. Every value must be read through this method,
   * because it counts what is read, and so keeps the cost in proportion to the size of the file.
   */
  followAlias(node: unknown): unknown {
    const { stream, text } = this
    const found = isAlias(node) ? stream.aliases.get(node) : node
    if (isAlias(node) && !found) throw this.error(`no anchor is named ${quote(node.source)}`, node)
    // Without aliases, no value can be reached by two paths, so nothing needs counting.
    if (stream.aliases.size === 0) return found
    if (isScalar(found)) stream.characters += found.source?.length ?? 0
    const maxValues = Math.max(MAX_VALUES, text.length)
    const maxCharacters = Math.max(MAX_CHARACTERS, MAX_EXPANSION_FACTOR * text.length)
    if (++stream.values > maxValues) throw this.error(`the aliases stand for more than ${maxValues} values`, node)
    if (stream.characters > maxCharacters) {
      throw this.error(`the aliases stand for more than ${maxCharacters} characters`, node)
    }
    return found
  }

  /** Like `followAlias`, but returns undefined for a null. */
  resolve(node: unknown): unknown {
    const found = this.followAlias(node)
    return isNull(found) ? undefined : found
  }

  /**
   * Returns a string, or a number or boolean as it was written, as a `Source`. Returns undefined for any other node.
   */
  scalarSource(node: unknown): Source | undefined {
    const found = this.resolve(node)
    return isScalar(found) ? scalarToSource(this.source, found) : undefined
  }

  /**
   * Returns a mapping's entries by name, including those that `<<` merges in. The mapping's own keys win over merged
   * ones. An earlier merged mapping, with all that it merges in itself, wins over a later one.
   */
  entriesOf(map: YAMLMap): Map<string, Entry> {
    const entries = new Map<string, Entry>()
    const [pending, seen]: [unknown[], Set<unknown>] = [[map], new Set()]
    while (pending.length > 0) {
      const node = pending.pop()
      const each = node === map ? map : this.followAlias(node)
      if (!isMap(each)) throw this.error('`<<` takes keys with values, or a list of such', node)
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

  /** Rejects repeated keys. As in yaml.v3, they are an error only in a mapping that is actually read. */
  private ownEntries(map: YAMLMap): Map<string, Entry> {
    const entries = new Map<string, Entry>()
    for (const { key, value } of map.items) {
      const found = isAlias(key) ? this.followAlias(key) : key
      if (!isScalar(found)) throw this.error('a key must be text, not a list or keys; put it in quotes', key)
      const name = typeof found.value === 'string' ? found.value : (found.source ?? '')
      const earlier = entries.get(name)
      if (earlier) {
        // The message leaves out the key, which may be a secret that was pasted in the wrong place.
        const { line } = toPosition(this.source, this.spanOf(earlier.key).start)
        throw this.error(`invalid YAML: this key is already on line ${line}`, key)
      }
      entries.set(name, { key, value: this.resolve(value) })
    }
    return entries
  }
}
