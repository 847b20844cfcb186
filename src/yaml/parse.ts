// Parses YAML text into the `yaml` package's documents, with the values that Go's reader (yaml.v3) gives.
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
import { invalidYaml, YamlLexer } from './lexer.js'

export interface ParsedYaml {
  /** Those that have any content. */
  readonly documents: readonly Document[]
  /** Each alias with its node, if it has one. As in Go, an anchor holds in later documents too. */
  readonly aliases: ReadonlyMap<unknown, Node | undefined>
}

/** The package's test for repeated keys takes quadratic time, so `YamlFile` makes its own. */
const OPTIONS = { uniqueKeys: false, resolveKnownTags: false }
/** The parser recurses for each level. */
const MAX_NESTING = 200

function* syntaxOf(source: Source): Generator<CST.Token> {
  const parser = new Parser()
  for (const token of new YamlLexer(source).tokens()) {
    const { offset } = parser
    for (const parsed of parser.next(token)) {
      yield parsed
      if (parsed.type === 'error') return
    }
    // The stack also holds the document.
    if (parser.stack.length > MAX_NESTING + 1)
      throw invalidYaml(source, offset, `it is nested more than ${MAX_NESTING} deep`)
  }
  yield* parser.end()
}

function isAllowedInGo({ code, message, pos: [start] }: YAMLError, text: string): boolean {
  if (code === 'BAD_DQ_ESCAPE') return text.startsWith("\\'", start)
  return message.startsWith('Comments must be separated')
}

/** Go also has the escape `\'`, and keeps each blank line that follows an escaped line end. */
function doubleQuotedValue(written: string): string {
  const source = written.replace(/\r\n?/g, '\n').replace(/\\(?:\n[ \t\n]*|.)/gs, (sequence) => {
    if (sequence === "\\'") return "'"
    return sequence[1] === '\n' ? `\\\n${'\\n'.repeat(sequence.split('\n').length - 2)}` : sequence
  })
  return CST.resolveAsScalar({ type: 'double-quoted-scalar', source, offset: 0, indent: 0 }).value
}

/** Corrects a string that the package reads in another way than Go. */
function correctString(scalar: Scalar<string>, source: Source): void {
  const [start = 0, end = 0] = scalar.range ?? []
  const written = source.text.slice(start, end)
  if (scalar.type === 'QUOTE_DOUBLE' && /\\['\r\n]/.test(written)) scalar.value = doubleQuotedValue(written)
  // The package adds a line end to a block whose last line has none.
  if (scalar.type?.startsWith('BLOCK') && /[^ \r\n]/.test(written.slice(written.lastIndexOf('\n') + 1))) {
    scalar.value = scalar.value.replace(/\n$/, '')
  }
  if (scalar.tag !== 'tag:yaml.org,2002:binary') return
  try {
    const bytes = Uint8Array.from(atob(scalar.value), (character) => character.charCodeAt(0))
    Object.assign(scalar, { value: new TextDecoder('utf-8', { fatal: true }).decode(bytes), tag: undefined })
  } catch {
    throw invalidYaml(source, start, '`!!binary` must be followed by UTF-8 text in base64')
  }
}

/** Throws a DocumentError for the first fault. */
export function parseYaml(source: Source): ParsedYaml {
  const composer = new Composer(OPTIONS)
  const all = [...composer.compose(syntaxOf(source))]
  const errors = [...all, composer.streamInfo()].flatMap((each) => each.errors)
  const error = errors.find((each) => !isAllowedInGo(each, source.text))
  if (error) throw invalidYaml(source, error.pos[0], error.message)

  // Aliases are resolved in one pass: the package would search the document for each.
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
