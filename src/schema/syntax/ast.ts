import type { ParameterType } from '../../caveat/parameter-type.js'
import type { Span } from '../source.js'

export const FLAGS = ['expiration', 'self', 'typechecking', 'partial', 'import'] as const
export type Flag = (typeof FLAGS)[number]

export interface Name {
  readonly text: string
  readonly span: Span
}

export interface Arrow {
  readonly kind: 'arrow'
  readonly via: Name
  readonly target: Name
  /** `->` and `.any` mean the same. */
  readonly operator: '->' | 'any' | 'all'
}

export type Term = { readonly kind: 'ref'; readonly name: Name } | Arrow | { readonly kind: 'nil' | 'self' }

export type Expr =
  | Term
  | { readonly kind: 'union' | 'intersection'; readonly of: readonly Expr[] }
  | { readonly kind: 'exclusion'; readonly of: readonly [base: Expr, subtracted: Expr] }

/** One alternative of a relation, such as `group#member with on_site and expiration`. */
export interface AllowedType {
  readonly type: Name
  readonly relation?: Name
  readonly wildcard: boolean
  readonly caveat?: Name
  readonly expiration: boolean
  readonly span: Span
}

interface Declaration {
  readonly name: Name
  /** The comments ahead of it, with their delimiters, each line trimmed. */
  readonly comments: readonly string[]
  readonly span: Span
}

export interface Relation extends Declaration {
  readonly kind: 'relation'
  readonly allowed: readonly AllowedType[]
}

export interface Permission extends Declaration {
  readonly kind: 'permission'
  readonly expr: Expr
  readonly annotation?: { readonly types: readonly Name[]; readonly enforced: boolean }
}

export type Member = Relation | Permission

/** `...name`, which stands for the members of a partial. */
export interface Splice {
  readonly kind: 'splice'
  readonly name: Name
}

export interface Block extends Declaration {
  readonly kind: 'definition' | 'partial'
  readonly body: readonly (Member | Splice)[]
}

export interface CaveatSyntax extends Declaration {
  readonly kind: 'caveat'
  readonly parameters: readonly { readonly name: Name; readonly type: ParameterType }[]
  readonly expression: Span
}

export interface SchemaFile {
  readonly imports: readonly Name[]
  readonly items: readonly (Block | CaveatSyntax)[]
}

/** The leaves of an expression, from left to right. */
export function termsOf(expr: Expr, found: Term[] = []): Term[] {
  if ('of' in expr) for (const operand of expr.of) termsOf(operand, found)
  else found.push(expr)
  return found
}
