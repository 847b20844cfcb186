import { isMap, isScalar, isSeq, type Scalar, type YAMLMap } from 'yaml'
import { CloveError, quote } from '../model/errors.js'
import { suggestion } from '../model/did-you-mean.js'
import { DocumentError } from '../validate/diagnostic.js'
import type { YamlFile } from './file.js'

/** Tags that only repeat what kind of value follows. */
const STANDARD_TAG = /^tag:yaml\.org,2002:(str|int|float|bool|timestamp)$/

function hasStrayTag({ tag, type, source, value }: Scalar): boolean {
  if (tag === undefined || value === null) return false
  return !STANDARD_TAG.test(tag) || (type === 'PLAIN' && source === '')
}

export interface FieldOptions {
  /** Told of each key that `lenient` does not know. */
  readonly warn?: (message: string) => void
  /** Makes that an error if the key is close to a known one. */
  readonly refusesMisspelling?: boolean
  /** Whether a key must be kept out of messages. */
  readonly isSecret?: (key: string) => boolean
}

interface Reading extends FieldOptions {
  readonly file: YamlFile
}

/** A value in a YAML file, read strictly: one of another type is an error with its line. */
export class Field {
  private readonly node: unknown

  static topOf(file: YamlFile, name: string, options: FieldOptions = {}): Field {
    return new Field({ ...options, file }, name, file.top)
  }

  /** `name` is what messages call it, and `place` the node whose line they give. */
  private constructor(
    private readonly reading: Reading,
    private readonly name: string,
    node: unknown,
    private readonly place: unknown = node,
  ) {
    this.node = reading.file.follow(node)
    // Unquoted, `!x.y` is a tag on an empty string, and `! x` is `x`. Either would turn a condition around.
    if (isScalar(this.node) && hasStrayTag(this.node)) {
      throw this.error(`YAML reads the \`!\` that starts ${name} as a tag; put the whole value in quotes`)
    }
  }

  error(cause: string): CloveError {
    return this.reading.file.error(cause, this.place)
  }

  /** Runs `make`, and gives its failure this value's line. */
  placing<T>(make: () => T): T {
    try {
      return make()
    } catch (error) {
      throw error instanceof CloveError && !(error instanceof DocumentError) ? this.error(error.message) : error
    }
  }

  warn(cause: string): void {
    this.reading.warn?.(this.error(cause).message)
  }

  get isList(): boolean {
    return isSeq(this.node)
  }

  get isMapping(): boolean {
    return isMap(this.node)
  }

  get isNull(): boolean {
    return this.node === null || (isScalar(this.node) && this.node.value === null)
  }

  /** Whether the text is written `""` or `''`. An empty block may be a value that was cut off. */
  get isEmptyQuotes(): boolean {
    return isScalar(this.node) && this.node.value === '' && this.node.type?.startsWith('QUOTE') === true
  }

  /** Whether YAML may have joined several lines of the text into one. */
  get isFolded(): boolean {
    if (!isScalar(this.node) || this.node.type === 'BLOCK_LITERAL') return false
    const [start = 0, end = 0] = this.node.range ?? []
    return this.reading.file.text.slice(start, end).trimEnd().includes('\n')
  }

  text(): string {
    if (this.isNull) throw this.error(`${this.name} has no value`)
    if (!isScalar(this.node)) throw this.error(`${this.name} must be text, not a list or keys; put it in quotes`)
    const { value } = this.node
    if (typeof value === 'string') return value
    throw this.error(`YAML reads ${this.name} as a ${typeof value}; put it in quotes`)
  }

  /** Text, or a number or boolean as it was written. */
  written(): string {
    const typed = isScalar(this.node) && !this.isNull && typeof this.node.value !== 'string'
    return typed ? String((this.node as Scalar).source) : this.text()
  }

  boolean(): boolean {
    const text = this.written()
    if (/^(true|yes|y|on|false|no|n|off)$/i.test(text)) return /^(true|yes|y|on)$/i.test(text)
    throw this.error(`${this.name} must be \`true\` or \`false\``)
  }

  items(name: string): Field[] {
    if (this.isNull) return []
    if (!isSeq(this.node)) throw this.error(`${this.name} must be a list`)
    return this.node.items.map((item: unknown) => new Field(this.reading, name, item))
  }

  /** All entries, with those that `<<` merges in. */
  entries(nameOf: (key: string) => string = quote): [key: string, value: Field][] {
    if (!isMap(this.node)) throw this.error(`${this.name} must be keys with values`)
    return [...this.reading.file.entriesOf(this.node).values()].map(({ key: keyNode, value }): [string, Field] => {
      const key = new Field(this.reading, 'a key', keyNode).text()
      return [key, new Field(this.reading, nameOf(key), value ?? null, keyNode)]
    })
  }

  /** The entries that have a value, with those that `<<` merges in. */
  merged(): [key: string, value: Field][] {
    if (!isMap(this.node)) throw this.error(`${this.name} must be keys with values`)
    return [...this.reading.file.entriesOf(this.node)]
      .filter(([, { value }]) => value !== undefined)
      .map(([name, { key, value }]) => [name, new Field(this.reading, quote(name), value, key)])
  }

  /** For other programs' formats: keys in any case, and for an unknown one a warning, unless it is `tolerated`. */
  lenient<Required extends string, Optional extends string = never>(
    required: readonly Required[],
    optional: readonly Optional[] = [],
    tolerated: readonly string[] = [],
  ): Record<Required, Field> & Partial<Record<Optional, Field>> {
    const known: readonly string[] = [...required, ...optional]
    const found: Record<string, Field> = {}
    for (const [key, value] of this.merged()) {
      const name = known.find((each) => each.toLowerCase() === key.toLowerCase())
      // A mapping's own keys come first, and outrank those that it merges in.
      if (name && found[name] && (this.node as YAMLMap).has(key)) throw value.error(`${quote(name)} is given twice`)
      if (name) found[name] ??= value
      if (name || tolerated.includes(key)) continue
      const hint = suggestion(key, known)
      if (hint && this.reading.refusesMisspelling) throw value.error(`unknown key ${quote(key)} in ${this.name}${hint}`)
      value.warn(`the unknown key ${quote(key)} in ${this.name} is ignored${hint}`)
    }
    const missing = required.find((name) => !found[name])
    if (missing) throw this.error(`${this.name} needs ${quote(missing)}`)
    return found as Record<Required, Field> & Partial<Record<Optional, Field>>
  }

  record<Required extends string, Optional extends string>(
    required: readonly Required[],
    optional: readonly Optional[],
  ): Record<Required, Field> & Partial<Record<Optional, Field>> {
    const known: readonly string[] = [...required, ...optional]
    const entries = this.entries()
    for (const [key, value] of entries) {
      if (known.includes(key)) continue
      const hint = suggestion(key, known) || `; the keys are ${known.map(quote).join(', ')}`
      // A token pasted in the wrong place must not reach a log.
      throw value.error(`unknown key${this.reading.isSecret?.(key) ? '' : ` ${quote(key)}`} in ${this.name}${hint}`)
    }
    const missing = required.find((name: string) => !entries.some(([key]) => key === name))
    if (missing) throw this.error(`${this.name} needs ${quote(missing)}`)
    return Object.fromEntries(entries) as Record<Required, Field> & Partial<Record<Optional, Field>>
  }
}
