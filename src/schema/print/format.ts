import { formatParameterType } from '../../caveat/parameter-type.js'
import { unreachable } from '../../model/errors.js'
import { utf8Length } from '../../model/protobuf-size.js'
import { finish, type Work } from '../../model/concurrency/coroutine.js'
import type { CaveatDefinition, Definition, Schema } from '../schema.js'
import { formatShape, shapeOfAllowed } from '../subject-shape.js'
import { type Expr, type Flag, type Member, type Term, termsOf } from '../syntax/ast.js'

const MOST_INLINE_COMMENT_BYTES = 70

/** The schema as ReadSchema shows it: the flags in use, then caveats and definitions, each by name. */
export function formatSchema(schema: Schema): string {
  return finish(formatting(schema))
}

/** `order` lists all of the schema's caveats and definitions. */
export function* formatting(
  schema: Schema,
  order: readonly (CaveatDefinition | Definition)[] = [
    ...sortedValues(schema.caveats),
    ...sortedValues(schema.definitions),
  ],
): Work<string> {
  const parts = flagsInUse(schema).map((flag) => `use ${flag}`)
  for (const item of order) {
    yield
    parts.push(item.kind === 'caveat' ? formatCaveat(item) : formatDefinition(item))
  }
  return parts.join('\n\n')
}

export function sortedValues<T>(byName: ReadonlyMap<string, T>): T[] {
  return [...byName].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, value]) => value)
}

function flagsInUse(schema: Schema): Flag[] {
  const members = [...schema.definitions.values()].flatMap((definition) => [...definition.members.values()])
  const relations = members.filter((member) => member.kind === 'relation')
  const permissions = members.filter((member) => member.kind === 'permission')
  const flags: Flag[] = []
  if (permissions.some(({ expr }) => termsOf(expr).some((term) => term.kind === 'self'))) flags.push('self')
  if (relations.some(({ allowed }) => allowed.some((type) => type.expiration))) flags.push('expiration')
  // Files can differ in this flag, and the text must not enforce what one of them did not.
  const annotations = permissions.flatMap(({ annotation }) => annotation ?? [])
  if (annotations.length > 0 && annotations.every(({ enforced }) => enforced)) flags.push('typechecking')
  return flags
}

function formatCaveat({ name, comments, caveat }: CaveatDefinition): string {
  const parameters = [...caveat.parameters].map(([key, type]) => `${key} ${formatParameterType(type)}`).sort()
  const header = `caveat ${name}(${parameters.join(', ')}) {`
  return [
    ...comments.flatMap(commentLines),
    header,
    ...caveat.expression.split('\n').map((line) => `\t${line}`),
    '}',
  ].join('\n')
}

function formatDefinition({ name, comments, members }: Definition): string {
  const body = [...members.values()].flatMap((member, index) => {
    const lines = [...member.comments.flatMap(commentLines), formatMember(member)].map((line) => `\t${line}`)
    return index > 0 && member.comments.length > 0 ? ['', ...lines] : lines
  })
  const block = body.length === 0 ? [`definition ${name} {}`] : [`definition ${name} {`, ...body, '}']
  return [...comments.flatMap(commentLines), ...block].join('\n')
}

/** The comments of a declaration, as reflection shows them. */
export function formatComments(comments: readonly string[]): string {
  return comments.flatMap(commentLines).join('\n')
}

function commentLines(comment: string): string[] {
  if (comment.startsWith('//')) return [`// ${comment.slice(2).trim()}`]
  const opening = comment.startsWith('/**') && comment !== '/**/' ? '/**' : '/*'
  const inner = comment.slice(opening.length, -2).trim()
  const block = (lines: string[]): string[] => [opening, ...lines.map((line) => ` * ${line}`), ' */']
  if (inner.includes('\n')) return block(inner.split('\n').map((line) => line.replace(/^\*/, '').trim()))
  // All leading stars go, or each pass would remove one more.
  const line = inner.replace(/^[*\s]+/, '')
  const bytes = utf8Length(inner.startsWith('*') ? `* ${line}` : line)
  return bytes > MOST_INLINE_COMMENT_BYTES ? block([line]) : [`${opening} ${line} */`]
}

function formatMember(member: Member): string {
  if (member.kind === 'relation') {
    return `relation ${member.name.text}: ${member.allowed.map(shapeOfAllowed).map(formatShape).join(' | ')}`
  }
  const annotation = member.annotation ? `: ${member.annotation.types.map((type) => type.text).join(' | ')}` : ''
  return `permission ${member.name.text}${annotation} = ${formatExpr(member.expr)}`
}

const OPERATORS = { union: ' + ', intersection: ' & ', exclusion: ' - ' } as const

export function formatExpr(expr: Expr): string {
  // One list for the whole tree, as joining at each level would copy the innermost text once per level.
  const parts: string[] = []
  const write = (node: Expr, isOperand: boolean): void => {
    if (!('of' in node)) {
      parts.push(formatTerm(node))
      return
    }
    const bare = !isOperand || (node.kind === 'union' && node.of.every((operand) => !('of' in operand)))
    if (!bare) parts.push('(')
    node.of.forEach((operand, index) => {
      if (index > 0) parts.push(OPERATORS[node.kind])
      write(operand, true)
    })
    if (!bare) parts.push(')')
  }
  write(expr, false)
  return parts.join('')
}

function formatTerm(term: Term): string {
  switch (term.kind) {
    case 'nil':
    case 'self':
      return term.kind
    case 'ref':
      return term.name.text
    case 'arrow':
      return term.operator === '->'
        ? `${term.via.text}->${term.target.text}`
        : `${term.via.text}.${term.operator}(${term.target.text})`
    default:
      return unreachable(term)
  }
}
