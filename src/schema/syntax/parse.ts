import { type ParameterType, SCALAR_TYPES } from '../../caveat/parameter-type.js'
import { quote } from '../../model/errors.js'
import { utf8Length } from '../../model/protobuf-size.js'
import { type NameRule, RELATION_NAME, TYPE_NAME } from '../../model/names.js'
import { suggestion } from '../../model/did-you-mean.js'
import type { Work } from '../../model/concurrency/coroutine.js'
import { MOST_NESTING, MOST_SCHEMA_BYTES } from '../limits.js'
import { parseExpression } from './parse-expression.js'
import { parseError, type Source } from '../source.js'
import {
  type AllowedType,
  type Block,
  type CaveatSyntax,
  FLAGS,
  type Member,
  type Name,
  type SchemaFile,
  type Splice,
} from './ast.js'
import { Tokens } from './token-stream.js'

/** SpiceDB allows a prefix one more character where a type is defined than where it is used. */
const DEFINITION_NAME: NameRule = {
  ...TYPE_NAME,
  pattern: /^(?:[a-z][a-z0-9_]{1,62}[a-z0-9]\/)*[a-z][a-z0-9_]{1,62}[a-z0-9]$/,
}

export function* parseSchema(source: Source): Work<SchemaFile> {
  if (source.text.length > MOST_SCHEMA_BYTES || utf8Length(source.text) > MOST_SCHEMA_BYTES) {
    throw parseError(`a schema may have at most ${MOST_SCHEMA_BYTES} bytes`, { source, start: 0, end: 0 })
  }
  const tokens = new Tokens(source)
  const imports: Name[] = []
  const items: (Block | CaveatSyntax)[] = []
  let flagsAllowed = true
  while (tokens.current.kind !== 'end') {
    if (tokens.accept(';')) continue
    if (tokens.at('use')) {
      if (!flagsAllowed) throw parseError('`use` must come before every definition and caveat', tokens.current)
      parseFlag(tokens)
    } else if (tokens.at('import')) imports.push(parseImport(tokens))
    else {
      const item = yield* parseItem(tokens)
      flagsAllowed &&= item.kind === 'partial'
      items.push(item)
    }
    yield
  }
  return { imports, items }
}

function parseFlag(tokens: Tokens): void {
  tokens.advance()
  const flag = FLAGS.find((known) => tokens.accept(known))
  if (!flag) throw tokens.unexpected(`one of ${FLAGS.map(quote).join(', ')}`, FLAGS)
  tokens.enable(flag)
}

function requireFlag(tokens: Tokens, flag: 'import' | 'partial' | 'expiration'): void {
  if (!tokens.enabled(flag)) throw parseError(`this needs \`use ${flag}\` at the top of the file`, tokens.current)
  tokens.advance()
}

function parseImport(tokens: Tokens): Name {
  requireFlag(tokens, 'import')
  if (tokens.current.kind !== 'string') throw tokens.unexpected('a path in quotes')
  const token = tokens.advance()
  const marks = token.text.startsWith('"""') ? 3 : 1
  return { text: token.text.slice(marks, -marks), span: token }
}

function* parseItem(tokens: Tokens): Work<Block | CaveatSyntax> {
  if (tokens.at('caveat')) return parseCaveat(tokens)
  const first = tokens.current
  const kind = tokens.at('partial') ? 'partial' : 'definition'
  if (kind === 'partial') requireFlag(tokens, 'partial')
  else if (!tokens.accept(kind)) {
    throw tokens.unexpected('`definition` or `caveat`', ['definition', 'caveat', 'partial', 'import', 'use'])
  }
  const name = tokens.path(`${kind} name`, kind === 'definition' ? DEFINITION_NAME : undefined)
  tokens.expect('{')
  const body: (Member | Splice)[] = []
  while (!tokens.accept('}')) {
    if (!tokens.accept(';')) body.push(parseMember(tokens))
    yield
  }
  return { kind, name, body, comments: first.comments, span: tokens.spanFrom(first) }
}

function parseMember(tokens: Tokens): Member | Splice {
  const first = tokens.current
  const { comments } = first
  if (tokens.at('...')) {
    requireFlag(tokens, 'partial')
    return { kind: 'splice', name: tokens.path('partial name') }
  }
  if (tokens.accept('relation')) {
    const name = tokens.name('relation name', RELATION_NAME)
    tokens.expect(':')
    const allowed = tokens.separated('|', () => parseAllowedType(tokens))
    return { kind: 'relation', name, allowed, comments, span: tokens.spanFrom(first) }
  }
  if (tokens.accept('permission')) {
    const name = tokens.name('permission name', RELATION_NAME)
    const types = tokens.accept(':') ? tokens.separated('|', () => tokens.path('type name')) : undefined
    const annotation = types && { types, enforced: tokens.enabled('typechecking') }
    tokens.expect('=')
    const expr = parseExpression(tokens)
    return { kind: 'permission', name, annotation, expr, comments, span: tokens.spanFrom(first) }
  }
  throw tokens.unexpected('`relation`, `permission` or `}`', ['relation', 'permission'])
}

function parseAllowedType(tokens: Tokens): AllowedType {
  const first = tokens.current
  const type = tokens.path('type name', TYPE_NAME)
  const wildcard = tokens.accept(':')
  if (wildcard) tokens.expect('*')
  const hasRelation = !wildcard && tokens.accept('#') && !tokens.accept('...')
  const relation = hasRelation ? tokens.name('subject relation', RELATION_NAME) : undefined
  const traits = tokens.accept('with') ? parseTraits(tokens) : { expiration: false }
  return { type, relation, wildcard, ...traits, span: tokens.spanFrom(first) }
}

function parseTraits(tokens: Tokens): Pick<AllowedType, 'caveat' | 'expiration'> {
  if (tokens.enabled('expiration') && tokens.accept('expiration')) return { expiration: true }
  const caveat = tokens.path('caveat name')
  if (!tokens.at('and')) return { caveat, expiration: false }
  requireFlag(tokens, 'expiration')
  // SpiceDB lets a dangling `and` pass.
  return { caveat, expiration: tokens.accept('expiration') }
}

function parseCaveat(tokens: Tokens): CaveatSyntax {
  const first = tokens.advance()
  const name = tokens.path('caveat name')
  tokens.expect('(')
  if (tokens.at(')')) throw parseError(`caveat ${quote(name.text)} needs at least one parameter`, tokens.current)
  const parameters = tokens.separated(',', () => ({
    name: tokens.word('parameter name'),
    type: parseParameterType(tokens, 0),
  }))
  tokens.expect(')')
  const expression = tokens.expression()
  return { kind: 'caveat', name, parameters, expression, comments: first.comments, span: tokens.spanFrom(first) }
}

function parseParameterType(tokens: Tokens, depth: number): ParameterType {
  const { text, span } = tokens.word('parameter type')
  if (text === 'list' || text === 'map') {
    if (depth >= MOST_NESTING) throw parseError(`this type is nested more than ${MOST_NESTING} deep`, span)
    if (!tokens.accept('<')) throw parseError(`${quote(text)} needs one element type, as in \`${text}<string>\``, span)
    const of = parseParameterType(tokens, depth + 1)
    tokens.expect('>')
    return { name: text, of }
  }
  const name = SCALAR_TYPES.find((scalar) => scalar === text)
  if (!name) {
    throw parseError(`unknown parameter type ${quote(text)}${suggestion(text, [...SCALAR_TYPES, 'list', 'map'])}`, span)
  }
  if (tokens.at('<')) throw parseError(`${quote(text)} takes no element type`, tokens.current)
  return { name }
}
