// Typed access to the values of a YAML file. The readers of Clove's configuration files use it: service accounts,
// policies, proxy rules, kubeconfigs and sync files.

import { isMap, isScalar, isSeq, type Scalar, type YAMLMap } from 'yaml'
import { didYouMean } from '../model/did-you-mean.js'
import { CloveError, quote } from '../model/errors.js'
import { DocumentError } from './document-error.js'
import type { YamlFile } from './file.js'

/** The tags that only state the type of a scalar, and so are harmless. */
const STANDARD_TAG = /^tag:yaml\.org,2002:(str|int|float|bool|timestamp)$/

function hasStrayTag({ tag, type, source, value }: Scalar): boolean {
  if (tag === undefined || value === null) return false
  return !STANDARD_TAG.test(tag) || (type === 'PLAIN' && source === '')
}

export interface FieldOptions {
  /** Receives warnings, such as one for each key that `lenientRecord` does not know. */
  readonly warn?: (message: string) => void
  /** Makes an unknown key an error in `lenientRecord` if it looks like a misspelling of a known key. */
  readonly rejectsMisspelling?: boolean
  /** Whether an unknown key may be a secret, which `record` must keep out of its error message. */
  readonly isSecret?: (key: string) => boolean
}

interface FieldContext extends FieldOptions {
  readonly file: YamlFile
}

/**
 * One value in a YAML file.
 *
 * Each accessor requires a type. If the value has another, the accessor throws an error that names the value and gives
 * its line. For example, `text()` rejects a number.
 */
export class YamlField {
  private readonly node: unknown

  /** `name` is what messages call the whole document, such as `the file`. */
  static root(file: YamlFile, name: string, options: FieldOptions = {}): YamlField {
    return new YamlField({ ...options, file }, name, file.root)
  }

  /** `name` is what messages call the value, and `locationNode` is the node whose line they give. */
  private constructor(
    private readonly context: FieldContext,
    private readonly name: string,
    node: unknown,
    private readonly locationNode: unknown = node,
  ) {
    this.node = context.file.followAlias(node)
    // Without quotes, YAML reads `!x.y` as a tag on an empty string, and `! x` as `x`. Either would drop the negation
    // from a condition, so such tags are rejected.
    if (isScalar(this.node) && hasStrayTag(this.node)) {
      throw this.error(`YAML reads the \`!\` that starts ${name} as a tag; put the whole value in quotes`)
    }
  }

  error(problem: string): CloveError {
    return this.context.file.error(problem, this.locationNode)
  }

  /**
   * Runs `action`, and adds this value's line to a `CloveError` that it throws, unless that is already a
   * `DocumentError`.
   */
  withLocation<T>(action: () => T): T {
    try {
      return action()
    } catch (error) {
      throw error instanceof CloveError && !(error instanceof DocumentError) ? this.error(error.message) : error
    }
  }

  warn(problem: string): void {
    this.context.warn?.(this.error(problem).message)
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

  /**
   * Whether the value is written as `""` or `''`. An empty block scalar does not count, as it may be a value that was
   * cut off.
   */
  get isEmptyQuotes(): boolean {
    return isScalar(this.node) && this.node.value === '' && this.node.type?.startsWith('QUOTE') === true
  }

  /** Whether YAML may have joined several lines of the text into one. */
  get isFolded(): boolean {
    if (!isScalar(this.node) || this.node.type === 'BLOCK_LITERAL') return false
    const [start = 0, end = 0] = this.node.range ?? []
    return this.context.file.text.slice(start, end).trimEnd().includes('\n')
  }

  text(): string {
    if (this.isNull) throw this.error(`${this.name} has no value`)
    if (!isScalar(this.node)) throw this.error(`${this.name} must be text, not a list or keys; put it in quotes`)
    const { value } = this.node
    if (typeof value === 'string') return value
    throw this.error(`YAML reads ${this.name} as a ${typeof value}; put it in quotes`)
  }

  /** Returns a string, or a number or boolean as it was written. */
  scalarText(): string {
    const typed = isScalar(this.node) && !this.isNull && typeof this.node.value !== 'string'
    return typed ? String((this.node as Scalar).source) : this.text()
  }

  boolean(): boolean {
    const text = this.scalarText()
    if (/^(true|yes|y|on|false|no|n|off)$/i.test(text)) return /^(true|yes|y|on)$/i.test(text)
    throw this.error(`${this.name} must be \`true\` or \`false\``)
  }

  /** Returns the items of a list, or none for a null. `name` is what messages call each item. */
  items(name: string): YamlField[] {
    if (this.isNull) return []
    if (!isSeq(this.node)) throw this.error(`${this.name} must be a list`)
    return this.node.items.map((item: unknown) => new YamlField(this.context, name, item))
  }

  /** Returns all entries of a mapping, including those that `<<` merges in. */
  entries(nameOf: (key: string) => string = quote): [key: string, value: YamlField][] {
    if (!isMap(this.node)) throw this.error(`${this.name} must be keys with values`)
    return [...this.context.file.entriesOf(this.node).values()].map(({ key: keyNode, value }): [string, YamlField] => {
      const key = new YamlField(this.context, 'a key', keyNode).text()
      return [key, new YamlField(this.context, nameOf(key), value ?? null, keyNode)]
    })
  }

  /** Returns the entries of a mapping whose value is not null, including those that `<<` merges in. */
  nonNullEntries(): [key: string, value: YamlField][] {
    if (!isMap(this.node)) throw this.error(`${this.name} must be keys with values`)
    return [...this.context.file.entriesOf(this.node)]
      .filter(([, { value }]) => value !== undefined)
      .map(([name, { key, value }]) => [name, new YamlField(this.context, quote(name), value, key)])
  }

  /**
   * Reads a mapping in another program's format. Keys match in any letter case, and a null value counts as absent. An
   * unknown key gets a warning, unless it is in `ignoredKeys`.
   */
  lenientRecord<Required extends string, Optional extends string = never>(
    required: readonly Required[],
    optional: readonly Optional[] = [],
    ignoredKeys: readonly string[] = [],
  ): Record<Required, YamlField> & Partial<Record<Optional, YamlField>> {
    const knownKeys: readonly string[] = [...required, ...optional]
    const found: Record<string, YamlField> = {}
    for (const [key, value] of this.nonNullEntries()) {
      const name = knownKeys.find((each) => each.toLowerCase() === key.toLowerCase())
      // A mapping's own keys come first, and take precedence over those that it merges in.
      if (name && found[name] && (this.node as YAMLMap).has(key)) throw value.error(`${quote(name)} is given twice`)
      if (name) found[name] ??= value
      if (name || ignoredKeys.includes(key)) continue
      const hint = didYouMean(key, knownKeys)
      if (hint && this.context.rejectsMisspelling) throw value.error(`unknown key ${quote(key)} in ${this.name}${hint}`)
      value.warn(`the unknown key ${quote(key)} in ${this.name} is ignored${hint}`)
    }
    const missing = required.find((name) => !found[name])
    if (missing) throw this.error(`${this.name} needs ${quote(missing)}`)
    return found as Record<Required, YamlField> & Partial<Record<Optional, YamlField>>
  }

  /** Reads a mapping strictly. An unknown key is an error, and so is a missing required key. */
  record<Required extends string, Optional extends string>(
    required: readonly Required[],
    optional: readonly Optional[],
  ): Record<Required, YamlField> & Partial<Record<Optional, YamlField>> {
    const knownKeys: readonly string[] = [...required, ...optional]
    const entries = this.entries()
    for (const [key, value] of entries) {
      if (knownKeys.includes(key)) continue
      const hint = didYouMean(key, knownKeys) || `; the keys are ${knownKeys.map(quote).join(', ')}`
      // A token pasted in the wrong place must not reach a log.
      throw value.error(`unknown key${this.context.isSecret?.(key) ? '' : ` ${quote(key)}`} in ${this.name}${hint}`)
    }
    const missing = required.find((name: string) => !entries.some(([key]) => key === name))
    if (missing) throw this.error(`${this.name} needs ${quote(missing)}`)
    return Object.fromEntries(entries) as Record<Required, YamlField> & Partial<Record<Optional, YamlField>>
  }
}
