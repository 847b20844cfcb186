import { type CaveatName, printCaveats } from './caveats.js'

export type Expr =
  | { readonly kind: 'nil' | 'self' }
  | { readonly kind: 'name'; readonly name: string }
  | { readonly kind: '->' | 'any' | 'all'; readonly via: string; readonly target: string }
  | { readonly kind: '+' | '&' | '-'; readonly left: Expr; readonly right: Expr }

export interface AllowedType {
  readonly type: string
  /** A subject relation, `*` for the wildcard, or `''` for the object itself. */
  readonly form: string
  readonly caveat?: CaveatName
  readonly expires?: boolean
}

export interface Definition {
  readonly relations: Readonly<Record<string, readonly AllowedType[]>>
  readonly permissions: Readonly<Record<string, Expr>>
}

export interface Schema {
  readonly definitions: Readonly<Record<string, Definition>>
  /** Caveats whose expression is negated, so that a schema change can alter what a caveat means. */
  readonly negatedCaveats: readonly CaveatName[]
}

export function namesOf({ relations, permissions }: Definition): string[] {
  return [...Object.keys(relations), ...Object.keys(permissions)]
}

export function printSchema({ definitions, negatedCaveats }: Schema): string {
  const lines = ['use expiration', 'use self', ...printCaveats(negatedCaveats)]
  for (const [type, { relations, permissions }] of Object.entries(definitions)) {
    lines.push(`definition ${type} {`)
    for (const [name, allowed] of Object.entries(relations)) {
      lines.push(`  relation ${name}: ${allowed.map(printAllowedType).join(' | ')}`)
    }
    for (const [name, expr] of Object.entries(permissions)) lines.push(`  permission ${name} = ${printExpr(expr)}`)
    lines.push('}')
  }
  return lines.join('\n')
}

export function printAllowedType({ type, form, caveat, expires }: AllowedType): string {
  const suffix = form === '*' ? ':*' : form && `#${form}`
  const traits = [caveat, expires && 'expiration'].filter(Boolean).join(' and ')
  return type + suffix + (traits && ` with ${traits}`)
}

const PRECEDENCE = { '-': 1, '&': 2, '+': 3 }

/** Prints only the parentheses that are needed, so the parser's precedence is under test too. */
function printExpr(expr: Expr, minPrecedence = 0): string {
  switch (expr.kind) {
    case 'nil':
    case 'self':
      return expr.kind
    case 'name':
      return expr.name
    case '->':
      return `${expr.via}->${expr.target}`
    case 'any':
    case 'all':
      return `${expr.via}.${expr.kind}(${expr.target})`
    case '+':
    case '&':
    case '-': {
      const precedence = PRECEDENCE[expr.kind]
      const text = `${printExpr(expr.left, precedence)} ${expr.kind} ${printExpr(expr.right, precedence + 1)}`
      return precedence < minPrecedence ? `(${text})` : text
    }
  }
}
