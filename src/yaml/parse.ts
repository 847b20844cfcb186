// Parses YAML text into the documents of the `yaml` package, and corrects the values that the package reads differently
// from Go's yaml.v3.

import {
  Composer,
  CST,
  type Document,
  isAlias,
  isScalar,
  type Node,
  Parser,
  type Scalar,
  visit,
  type YAMLError,
} from 'yaml'
import type { Source } from '../schema/source.js'
import { invalidYamlError, YamlLexer } from './lexer.js'

export interface ParsedYaml {
  /** The documents of the file, without the empty ones. */
  readonly documents: readonly Document[]
  /**
   * Maps each alias to its node, or to undefined if it has no anchor. As in yaml.v3, an anchor is visible in later
   * documents too.
   */
  readonly aliases: ReadonlyMap<unknown, Node | undefined>
}

/** The package's check for repeated keys takes quadratic time, so it is turned off, and `YamlFile` does its own. */
const OPTIONS = { uniqueKeys: false, resolveKnownTags: false }
/** The `yaml` package recurses for each level of nesting, so the limit protects the call stack. */
const MAX_NESTING = 200

function* parseSyntaxTree(source: Source): Generator<CST.Token> {
  const parser = new Parser()
  for (const token of new YamlLexer(source).tokens()) {
    const { offset } = parser
    for (const parsed of parser.next(token)) {
      yield parsed
      if (parsed.type === 'error') return
    }
    // The stack also holds the document.
    if (parser.stack.length > MAX_NESTING + 1)
      throw invalidYamlError(source, offset, `it is nested more than ${MAX_NESTING} deep`)
  }
  yield* parser.end()
}

function isAllowedInGo({ code, message, pos: [start] }: YAMLError, text: string): boolean {
  if (code === 'BAD_DQ_ESCAPE') return text.startsWith("\\'", start)
  return message.startsWith('Comments must be separated')
}

/**
 * Decodes a double-quoted string as yaml.v3 does. That library also has the escape `\'`, and keeps each blank line
 * after an escaped line break.
 */
function doubleQuotedValue(raw: string): string {
  const source = raw.replace(/\r\n?/g, '\n').replace(/\\(?:\n[ \t\n]*|.)/gs, (sequence) => {
    if (sequence === "\\'") return "'"
    return sequence[1] === '\n' ? `\\\n${'\\n'.repeat(sequence.split('\n').length - 2)}` : sequence
  })
  return CST.resolveAsScalar({ type: 'double-quoted-scalar', source, offset: 0, indent: 0 }).value
}

/** Corrects the value of a string that the package reads differently from yaml.v3. */
function correctString(scalar: Scalar<string>, source: Source): void {
  const [start = 0, end = 0] = scalar.range ?? []
  const raw = source.text.slice(start, end)
  if (scalar.type === 'QUOTE_DOUBLE' && /\\['\r\n]/.test(raw)) scalar.value = doubleQuotedValue(raw)
  // The package adds a line break to a block scalar whose last line has none.
  if (scalar.type?.startsWith('BLOCK') && /[^ \r\n]/.test(raw.slice(raw.lastIndexOf('\n') + 1))) {
    scalar.value = scalar.value.replace(/\n$/, '')
  }
  if (scalar.tag !== 'tag:yaml.org,2002:binary') return
  try {
    const bytes = Uint8Array.from(atob(scalar.value), (character) => character.charCodeAt(0))
    Object.assign(scalar, { value: new TextDecoder('utf-8', { fatal: true }).decode(bytes), tag: undefined })
  } catch {
    throw invalidYamlError(source, start, '`!!binary` must be followed by UTF-8 text in base64')
  }
}

/** Throws a `DocumentError` at the first error. */
export function parseYaml(source: Source): ParsedYaml {
  const composer = new Composer(OPTIONS)
  const all = [...composer.compose(parseSyntaxTree(source))]
  const errors = [...all, composer.streamInfo()].flatMap((each) => each.errors)
  const error = errors.find((each) => !isAllowedInGo(each, source.text))
  if (error) throw invalidYamlError(source, error.pos[0], error.message)

  // All aliases are resolved in one pass, because the package would search the document again for each one.
  const [aliases, anchors] = [new Map<unknown, Node | undefined>(), new Map<string, Node>()]
  for (const document of all) {
    document.errors = []
    visit(document, {
      Node: (_, node) => {
        if (isAlias(node)) aliases.set(node, anchors.get(node.source))
        else if (node.anchor) anchors.set(node.anchor, node)
        if (isScalar(node) && typeof node.value === 'string') correctString(node as Scalar<string>, source)
      },
    })
  }
  return {
    documents: all.filter(({ contents }) => contents && !(isScalar(contents) && contents.value === null)),
    aliases,
  }
}
