// Works out how a trace step relates to its parent, such as "via parent" or "except", to label the link between them.

import type { Schema } from '../../schema/schema.js'
import type { Expr, Term } from '../../schema/syntax/ast.js'
import type { Step } from '../queries/query-backend.js'

/** The part that a step plays in its parent's relation or permission. */
export interface StepRole {
  readonly label: string
  readonly isExclusion: boolean
}

type TermUse = { readonly term: Term; readonly connective: '' | 'and' | 'except' }

function listTerms(expr: Expr, connective: TermUse['connective'] = ''): TermUse[] {
  if (!('of' in expr)) return [{ term: expr, connective }]
  if (expr.kind === 'exclusion')
    return [...listTerms(expr.of[0], connective), ...listTerms(expr.of[1], connective === 'except' ? '' : 'except')]
  return expr.of.flatMap((operand) =>
    listTerms(operand, expr.kind === 'intersection' && connective === '' ? 'and' : connective),
  )
}

/**
 * Returns true if `step` could have come from `term` of its parent's expression. A trace does not record the term, so
 * it is inferred from the schema, and several terms may match.
 */
export function matchesTerm(schema: Schema | undefined, parent: Step, term: Term, step: Step): boolean {
  if (term.kind === 'ref') return term.name.text === step.name && step.type === parent.type && step.id === parent.id
  if (term.kind !== 'arrow' || term.target.text !== step.name) return false
  const via = schema?.definitions.get(parent.type)?.members.get(term.via.text)
  return via?.kind === 'relation' && via.allowed.some(({ type }) => type.text === step.type)
}

export function findStepRole(schema: Schema | undefined, parent: Step, step: Step): StepRole {
  const member = schema?.definitions.get(parent.type)?.members.get(parent.name)
  if (member?.kind !== 'permission') return { label: member ? 'includes' : '', isExclusion: false }
  const matching = listTerms(member.expr).filter(({ term }) => matchesTerm(schema, parent, term, step))
  const labels = matching.map(({ term, connective }) =>
    [connective, term.kind === 'arrow' && `${term.operator === 'all' ? 'every' : 'via'} ${term.via.text}`]
      .filter(Boolean)
      .join(' '),
  )
  return {
    label: [...new Set(labels)].filter(Boolean).join(' / '),
    isExclusion: matching.length > 0 && matching.every(({ connective }) => connective === 'except'),
  }
}
