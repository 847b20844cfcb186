// Prints a compiled `Schema` in the canonical form that ReadSchema returns. The text compiles back to the same schema.
// To format a source file and keep its structure, see `format-file.ts`.

import { formatParameterType } from '../../caveat/parameter-type.js'
import { type Coroutine, runToCompletion } from '../../model/concurrency/coroutine.js'
import { unreachable } from '../../model/errors.js'
import { utf8Length } from '../../model/protobuf-size.js'
import type { CaveatDefinition, Definition, Schema } from '../schema.js'
import { formatShape, shapeOfAllowed } from '../subject-shape.js'
import { type Expr, leafTerms, type Member, type Term, type UseFlag } from '../syntax/ast.js'

const MAX_INLINE_COMMENT_BYTES = 70

/** Prints the `use` flags that the schema needs, then its caveats, then its definitions, each sorted by name. */
export function formatSchema(schema: Schema): string {
  return runToCompletion(formatInSteps(schema))
}

/** Does the work of `formatSchema` as a coroutine. `order` must list all of the schema's caveats and definitions. */
export function* formatInSteps(
  schema: Schema,
  order: readonly (CaveatDefinition | Definition)[] = [
    ...sortedValues(schema.caveats),
    ...sortedValues(schema.definitions),
  ],
): Coroutine<string> {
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

function flagsInUse(schema: Schema): UseFlag[] {
  const members = [...schema.definitions.values()].flatMap((definition) => [...definition.members.values()])
  const relations = members.filter((member) => member.kind === 'relation')
  const permissions = members.filter((member) => member.kind === 'permission')
  const flags: UseFlag[] = []
  if (permissions.some(({ expr }) => leafTerms(expr).some((term) => term.kind === 'self'))) flags.push('self')
  if (relations.some(({ allowed }) => allowed.some((type) => type.expiration))) flags.push('expiration')
  // Imported files can differ in `use typechecking`. The flag is printed only if every annotation was enforced, so that
  // the text does not enforce an annotation that its own file did not.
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

/** Formats the comments of a declaration as the reflection API returns them. */
export function formatComments(comments: readonly string[]): string {
  return comments.flatMap(commentLines).join('\n')
}

function commentLines(comment: string): string[] {
  if (comment.startsWith('//')) return [`// ${comment.slice(2).trim()}`]
  const opener = comment.startsWith('/**') && comment !== '/**/' ? '/**' : '/*'
  const inner = comment.slice(opener.length, -2).trim()
  const block = (lines: string[]): string[] => [opener, ...lines.map((line) => ` * ${line}`), ' */']
  if (inner.includes('\n')) return block(inner.split('\n').map((line) => line.replace(/^\*/, '').trim()))
  // All leading stars are removed at once. Otherwise, each round of formatting would remove one more.
  const line = inner.replace(/^[*\s]+/, '')
  const bytes = utf8Length(inner.startsWith('*') ? `* ${line}` : line)
  return bytes > MAX_INLINE_COMMENT_BYTES ? block([line]) : [`${opener} ${line} */`]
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
  // The whole tree shares one list, because joining at each level would copy the innermost text once per level.
  const parts: string[] = []
  const write = (node: Expr, isOperand: boolean): void => {
    if (!('of' in node)) {
      parts.push(formatTerm(node))
      return
    }
    const omitsParentheses = !isOperand || (node.kind === 'union' && node.of.every((operand) => !('of' in operand)))
    if (!omitsParentheses) parts.push('(')
    node.of.forEach((operand, index) => {
      if (index > 0) parts.push(OPERATORS[node.kind])
      write(operand, true)
    })
    if (!omitsParentheses) parts.push(')')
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
