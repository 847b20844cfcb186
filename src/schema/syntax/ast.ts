// The syntax tree of a schema file. Names and declarations carry their spans, for error messages. A compiled `Schema`
// reuses the `Relation` and `Permission` nodes as they are.

import type { ParameterType } from '../../caveat/parameter-type.js'
import type { Span } from '../source.js'

/**
 * The features that a `use` line can turn on. To add a keyword behind a flag:
 *
 * - List the flag here. It is then accepted after `use`, and its name is reserved in a file that turns it on.
 *   `TokenStream.enable` reserves any further words.
 * - Parse the new syntax only if `TokenStream.isEnabled` is true for the flag.
 * - If the syntax survives in the compiled schema, print it in print/format.ts, and its `use` line in `flagsInUse`
 *   there. Otherwise, the text that ReadSchema returns will not compile to the same schema.
 * - If it starts a new kind of statement, check the role that print/layout-tokens.ts gives its tokens.
 * - Describe it in docs/schema.md.
 *
 * Sync escapes every name in this list (src/integrations/sync/schema-names.ts), so a new flag renames a synced type or
 * relation that has the same name.
 */
export const USE_FLAGS = ['expiration', 'self', 'typechecking', 'partial', 'import'] as const
export type UseFlag = (typeof USE_FLAGS)[number]

export interface Name {
  readonly text: string
  readonly span: Span
}

/** `via->target`, `via.any(target)` or `via.all(target)`. */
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

/** One of the types that a relation allows, such as `group#member with on_site and expiration`. */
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
  /** The comments before the declaration, with their delimiters, and with each line trimmed. */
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
  /** The types listed after the name. `enforced` is true if the file has `use typechecking`. */
  readonly annotation?: { readonly types: readonly Name[]; readonly enforced: boolean }
}

export type Member = Relation | Permission

/** `...name`, which stands for the members of a partial. */
export interface Splice {
  readonly kind: 'splice'
  readonly name: Name
}

/** A definition or a partial, before the partials in its body are expanded. */
export interface Block extends Declaration {
  readonly kind: 'definition' | 'partial'
  readonly body: readonly (Member | Splice)[]
}

export interface CaveatDeclaration extends Declaration {
  readonly kind: 'caveat'
  readonly parameters: readonly { readonly name: Name; readonly type: ParameterType }[]
  readonly expression: Span
}

export interface SchemaFile {
  readonly imports: readonly Name[]
  readonly items: readonly (Block | CaveatDeclaration)[]
}

/** Returns the leaves of an expression, from left to right. */
export function leafTerms(expr: Expr, terms: Term[] = []): Term[] {
  if ('of' in expr) for (const operand of expr.of) leafTerms(operand, terms)
  else terms.push(expr)
  return terms
}
