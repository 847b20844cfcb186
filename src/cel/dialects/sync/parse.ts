// Parses a sync expression into the tree of @bufbuild/cel. It adds two shorthands to CEL: `.name` reads a column, and
// an expression that is one bare word is a string.

import { parse } from '@bufbuild/cel'
import { didYouMean } from '../../../model/did-you-mean.js'
import { quote } from '../../../model/errors.js'
import { tokenize } from '../../parser/tokenize.js'
import type { CelNode } from '../bufbuild/environment.js'
import { REQUIRE_MAP } from './environment.js'
import { walk } from './tree.js'

const MAX_CHARACTERS = 10_000
const TYPE_NAMES = ['int', 'uint', 'double', 'bool', 'string', 'bytes', 'list', 'map', 'null_type', 'type', 'google']

/** Rewrites `.name` as a read of `cols`, except where the dot follows a value and so selects a field. */
function expandColumnShorthand(source: string): string {
  const tokens = tokenize(source)
  const parts = tokens.map(({ text }) => text)
  for (const [index, { text }] of tokens.entries()) {
    const [before, name] = [tokens[index - 1], tokens[index + 1]]
    if (
      text !== '.' ||
      !/^[A-Za-z_]/.test(name?.text ?? '') ||
      (before && (before.kind !== 'symbol' || ')]}'.includes(before.text)))
    )
      continue
    // `has` accepts only the form with a dot.
    const isPresenceTest = tokens[index - 2]?.text === 'has' && tokens[index + 2]?.text === ')'
    parts.splice(index, 2, 'cols', isPresenceTest ? `.${name.text}` : `['${name.text}']`)
  }
  // The library's parser accepts no space around a dot, nor between empty parentheses.
  return parts
    .map((part, index) =>
      index === 0 || part[0] === '.' || part === ')' || parts[index - 1] === '.' ? part : ` ${part}`,
    )
    .join('')
}

function requireKnownNames(node: CelNode, variables: readonly string[], functions: ReadonlySet<string>): void {
  const parts = [...walk(node)]
  const macroVariables = parts.flatMap((part) =>
    part.case === 'comprehensionExpr' ? [part.value.iterVar, part.value.accuVar] : [],
  )
  for (const part of parts) {
    if (part.case === 'identExpr' && ![...variables, ...macroVariables, ...TYPE_NAMES].includes(part.value.name))
      throw new Error(
        `unknown name ${quote(part.value.name)}; a column is written \`.${part.value.name}\`, and text goes in inner quotes`,
      )
    const called = part.case === 'callExpr' ? part.value.function : ''
    if (/^[a-z]/i.test(called) && !functions.has(called))
      throw new Error(`unknown function ${quote(called)}${didYouMean(called, functions)}`)
  }
}

/**
 * Makes `has` fail unless its operand is a map or null. The library reports that a string has no fields, so
 * `has(cols.json.disabled)` would otherwise be false for every row.
 */
function guardPresenceTests(node: CelNode): void {
  for (const part of [...walk(node)]) {
    if (part.case !== 'selectExpr' || !part.value.testOnly || !part.value.operand) continue
    const { operand } = part.value
    const call = { $typeName: 'cel.expr.Expr.Call' as const, function: REQUIRE_MAP, args: [operand] }
    part.value.operand = { ...operand, exprKind: { case: 'callExpr', value: call } }
  }
}

/** Throws if the source does not parse, or names a variable or a function that is not among those given. */
export function parseSyncExpression(
  source: string,
  variables: readonly string[],
  functions: ReadonlySet<string>,
): CelNode {
  if (source.length > MAX_CHARACTERS) throw new Error(`it is longer than ${MAX_CHARACTERS} characters`)
  const isBareWord = /^([A-Za-z_]\w*)?$/.test(source) && source !== 'true' && source !== 'false'
  const node = parse(isBareWord ? `'${source}'` : expandColumnShorthand(source)).expr
  requireKnownNames(node, variables, functions)
  guardPresenceTests(node)
  return node
}
