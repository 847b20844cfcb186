import type { Schema } from '../../schema/schema.js'
import type { Expr, Term } from '../../schema/syntax/ast.js'
import type { Step } from '../queries/query-backend.js'

/** What a step is to the one above it. */
export interface Role {
  readonly label: string
  readonly excludes: boolean
}

type Placed = { readonly term: Term; readonly how: '' | 'and' | 'except' }

function placesOf(expr: Expr, how: Placed['how'] = ''): Placed[] {
  if (!('of' in expr)) return [{ term: expr, how }]
  if (expr.kind === 'exclusion')
    return [...placesOf(expr.of[0], how), ...placesOf(expr.of[1], how === 'except' ? '' : 'except')]
  return expr.of.flatMap((operand) => placesOf(operand, expr.kind === 'intersection' && how === '' ? 'and' : how))
}

/** A trace does not say which term a step came from, so it is found in the schema. Several may fit. */
export function comesFrom(schema: Schema | undefined, parent: Step, term: Term, step: Step): boolean {
  if (term.kind === 'ref') return term.name.text === step.name && step.type === parent.type && step.id === parent.id
  if (term.kind !== 'arrow' || term.target.text !== step.name) return false
  const via = schema?.definitions.get(parent.type)?.members.get(term.via.text)
  return via?.kind === 'relation' && via.allowed.some(({ type }) => type.text === step.type)
}

export function roleOf(schema: Schema | undefined, parent: Step, step: Step): Role {
  const member = schema?.definitions.get(parent.type)?.members.get(parent.name)
  if (member?.kind !== 'permission') return { label: member ? 'includes' : '', excludes: false }
  const fitting = placesOf(member.expr).filter(({ term }) => comesFrom(schema, parent, term, step))
  const labels = fitting.map(({ term, how }) =>
    [how, term.kind === 'arrow' && `${term.operator === 'all' ? 'every' : 'via'} ${term.via.text}`]
      .filter(Boolean)
      .join(' '),
  )
  return {
    label: [...new Set(labels)].filter(Boolean).join(' / '),
    excludes: fitting.length > 0 && fitting.every(({ how }) => how === 'except'),
  }
}
