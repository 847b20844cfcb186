// A recursive-descent parser that turns one schema file into its syntax tree. It checks the syntax and the form of
// names, and throws a `SchemaError` at the first error. It does not resolve names or imports, or parse the CEL in
// caveats.

import { type ParameterType, SCALAR_TYPES } from '../../caveat/parameter-type.js'
import type { Coroutine } from '../../model/concurrency/coroutine.js'
import { didYouMean } from '../../model/did-you-mean.js'
import { quote } from '../../model/errors.js'
import { type NameRule, RELATION_NAME, TYPE_NAME } from '../../model/names.js'
import { utf8Length } from '../../model/protobuf-size.js'
import { MAX_NESTING, MAX_SCHEMA_BYTES } from '../limits.js'
import { parseError, type Source } from '../source.js'
import {
  type AllowedType,
  type Block,
  type CaveatDeclaration,
  type Member,
  type Name,
  type SchemaFile,
  type Splice,
  USE_FLAGS,
} from './ast.js'
import { parseExpression } from './parse-expression.js'
import { TokenStream } from './token-stream.js'

/** SpiceDB allows a prefix to be one character longer where a type is defined than where it is used. */
const DEFINITION_NAME: NameRule = {
  ...TYPE_NAME,
  pattern: /^(?:[a-z][a-z0-9_]{1,62}[a-z0-9]\/)*[a-z][a-z0-9_]{1,62}[a-z0-9]$/,
}

export function* parseSchema(source: Source): Coroutine<SchemaFile> {
  if (source.text.length > MAX_SCHEMA_BYTES || utf8Length(source.text) > MAX_SCHEMA_BYTES) {
    throw parseError(`a schema may have at most ${MAX_SCHEMA_BYTES} bytes`, { source, start: 0, end: 0 })
  }
  const tokens = new TokenStream(source)
  const imports: Name[] = []
  const items: (Block | CaveatDeclaration)[] = []
  let flagsAllowed = true
  while (tokens.current.kind !== 'end') {
    if (tokens.accept(';')) continue
    if (tokens.isAt('use')) {
      if (!flagsAllowed) throw parseError('`use` must come before every definition and caveat', tokens.current)
      parseUseLine(tokens)
    } else if (tokens.isAt('import')) imports.push(parseImport(tokens))
    else {
      const item = yield* parseItem(tokens)
      flagsAllowed &&= item.kind === 'partial'
      items.push(item)
    }
    yield
  }
  return { imports, items }
}

function parseUseLine(tokens: TokenStream): void {
  tokens.advance()
  const flag = USE_FLAGS.find((candidate) => tokens.accept(candidate))
  if (!flag) throw tokens.unexpectedError(`one of ${USE_FLAGS.map(quote).join(', ')}`, USE_FLAGS)
  tokens.enable(flag)
}

/** Consumes the current token, which is valid only if the file has turned on `flag`. */
function requireFlag(tokens: TokenStream, flag: 'import' | 'partial' | 'expiration'): void {
  if (!tokens.isEnabled(flag)) throw parseError(`this needs \`use ${flag}\` at the top of the file`, tokens.current)
  tokens.advance()
}

function parseImport(tokens: TokenStream): Name {
  requireFlag(tokens, 'import')
  if (tokens.current.kind !== 'string') throw tokens.unexpectedError('a path in quotes')
  const token = tokens.advance()
  const quoteLength = token.text.startsWith('"""') ? 3 : 1
  return { text: token.text.slice(quoteLength, -quoteLength), span: token }
}

function* parseItem(tokens: TokenStream): Coroutine<Block | CaveatDeclaration> {
  if (tokens.isAt('caveat')) return parseCaveat(tokens)
  const first = tokens.current
  const kind = tokens.isAt('partial') ? 'partial' : 'definition'
  if (kind === 'partial') requireFlag(tokens, 'partial')
  else if (!tokens.accept(kind)) {
    throw tokens.unexpectedError('`definition` or `caveat`', ['definition', 'caveat', 'partial', 'import', 'use'])
  }
  const name = tokens.prefixedName(`${kind} name`, kind === 'definition' ? DEFINITION_NAME : undefined)
  tokens.expect('{')
  const body: (Member | Splice)[] = []
  while (!tokens.accept('}')) {
    if (!tokens.accept(';')) body.push(parseMember(tokens))
    yield
  }
  return { kind, name, body, comments: first.comments, span: tokens.spanFrom(first) }
}

function parseMember(tokens: TokenStream): Member | Splice {
  const first = tokens.current
  const { comments } = first
  if (tokens.isAt('...')) {
    requireFlag(tokens, 'partial')
    return { kind: 'splice', name: tokens.prefixedName('partial name') }
  }
  if (tokens.accept('relation')) {
    const name = tokens.name('relation name', RELATION_NAME)
    tokens.expect(':')
    const allowed = tokens.separated('|', () => parseAllowedType(tokens))
    return { kind: 'relation', name, allowed, comments, span: tokens.spanFrom(first) }
  }
  if (tokens.accept('permission')) {
    const name = tokens.name('permission name', RELATION_NAME)
    const types = tokens.accept(':') ? tokens.separated('|', () => tokens.prefixedName('type name')) : undefined
    const annotation = types && { types, enforced: tokens.isEnabled('typechecking') }
    tokens.expect('=')
    const expr = parseExpression(tokens)
    return { kind: 'permission', name, annotation, expr, comments, span: tokens.spanFrom(first) }
  }
  throw tokens.unexpectedError('`relation`, `permission` or `}`', ['relation', 'permission'])
}

function parseAllowedType(tokens: TokenStream): AllowedType {
  const first = tokens.current
  const type = tokens.prefixedName('type name', TYPE_NAME)
  const wildcard = tokens.accept(':')
  if (wildcard) tokens.expect('*')
  const hasRelation = !wildcard && tokens.accept('#') && !tokens.accept('...')
  const relation = hasRelation ? tokens.name('subject relation', RELATION_NAME) : undefined
  const traits = tokens.accept('with') ? parseTraits(tokens) : { expiration: false }
  return { type, relation, wildcard, ...traits, span: tokens.spanFrom(first) }
}

function parseTraits(tokens: TokenStream): Pick<AllowedType, 'caveat' | 'expiration'> {
  if (tokens.isEnabled('expiration') && tokens.accept('expiration')) return { expiration: true }
  const caveat = tokens.prefixedName('caveat name')
  if (!tokens.isAt('and')) return { caveat, expiration: false }
  requireFlag(tokens, 'expiration')
  // SpiceDB accepts an `and` with no `expiration` after it.
  return { caveat, expiration: tokens.accept('expiration') }
}

function parseCaveat(tokens: TokenStream): CaveatDeclaration {
  const first = tokens.advance()
  const name = tokens.prefixedName('caveat name')
  tokens.expect('(')
  if (tokens.isAt(')')) throw parseError(`caveat ${quote(name.text)} needs at least one parameter`, tokens.current)
  const parameters = tokens.separated(',', () => ({
    name: tokens.word('parameter name'),
    type: parseParameterType(tokens, 0),
  }))
  tokens.expect(')')
  const expression = tokens.celExpression()
  return { kind: 'caveat', name, parameters, expression, comments: first.comments, span: tokens.spanFrom(first) }
}

function parseParameterType(tokens: TokenStream, depth: number): ParameterType {
  const { text, span } = tokens.word('parameter type')
  if (text === 'list' || text === 'map') {
    if (depth >= MAX_NESTING) throw parseError(`this type is nested more than ${MAX_NESTING} deep`, span)
    if (!tokens.accept('<')) throw parseError(`${quote(text)} needs one element type, as in \`${text}<string>\``, span)
    const of = parseParameterType(tokens, depth + 1)
    tokens.expect('>')
    return { name: text, of }
  }
  const name = SCALAR_TYPES.find((scalar) => scalar === text)
  if (!name) {
    throw parseError(`unknown parameter type ${quote(text)}${didYouMean(text, [...SCALAR_TYPES, 'list', 'map'])}`, span)
  }
  if (tokens.isAt('<')) throw parseError(`${quote(text)} takes no element type`, tokens.current)
  return { name }
}
