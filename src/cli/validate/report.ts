// Formats what `clove validate` prints for one file: each diagnostic with its excerpt and explanation, and then a
// summary.

import type { TraceStep } from '../../evaluate/trace.js'
import { CloveError, quote } from '../../model/errors.js'
import { type ReportedDiagnostic, spanText } from '../../validate/diagnostic.js'
import { MAX_DIAGNOSTICS, type Report } from '../../validate/validate.js'
import { escapeControlCharacters } from '../terminal/escape.js'
import { formatTree, type Tree } from '../terminal/tree.js'
import { excerptLines } from './excerpt.js'

const COLORS = { red: 31, green: 32, yellow: 33, magenta: 35 } as const
const SYMBOLS = { yes: '✓', no: '⨉', conditional: '?' } as const
const SYMBOL_COLORS: Readonly<Record<string, Color>> = { '✓': 'green', '⨉': 'red', '?': 'magenta', '!': 'yellow' }
const MAX_EXPLAINED_STEPS = 200

type Color = keyof typeof COLORS
type Colorize = (color: Color, text: string) => string

export function reportLines(report: Report, fileName: string, colored: boolean): string[] {
  const colorize: Colorize = (color, text) => (colored ? `\x1b[${COLORS[color]}m${text}\x1b[0m` : text)
  const { errors, warnings, truncated, counts } = report
  const lines = [...warnings, ...errors].flatMap((diagnostic) => diagnosticLines(diagnostic, fileName, colorize))
  if (truncated) lines.push(`Only the first ${MAX_DIAGNOSTICS} are shown.`)
  if (errors.length > 0) return lines
  const status = warnings.length > 0 ? colorize('yellow', 'complete') : colorize('green', 'Success!')
  const totals = [
    `${counts.relationships} relationships loaded`,
    `${counts.assertions} assertions run`,
    `${counts.expectations} expected relations validated`,
  ]
  return [...lines, `${status} - ${totals.join(', ')}`]
}

function diagnosticLines(diagnostic: ReportedDiagnostic, fileName: string, colorize: Colorize): string[] {
  const { severity, message, lint, span, position, trace, actual } = diagnostic
  const color = severity === 'error' ? 'red' : 'yellow'
  const sourceText = spanText(span).split('\n', 1)[0].trim() || span.source.name
  const location = `parse error in ${quote(sourceText)}, line ${position.line}, column ${position.column}: `
  const heading = `${severity === 'error' ? location : ''}${message}${lint ? ` (${lint})` : ''}`
  const otherFile = `  in ${span.source.name}:${position.line}:${position.column}`
  const listing = actual?.map((line) => `    - "${line}"`) ?? []
  return [
    `${colorize(color, `${severity}:`)} ${escapeControlCharacters(heading)}`,
    ...(span.source.name === fileName ? [] : [escapeControlCharacters(otherFile)]),
    ...excerptLines(span, position.line, (text) => colorize(color, text)),
    ...(trace ? ['', '  Explanation:', ...explanationLines(trace, colorize)] : []),
    ...(actual ? ['', actual.length > 0 ? '  The key has:' : '  The key has no subjects.', ...listing] : []),
    '',
  ]
}

function explanationLines(root: TraceStep, colorize: Colorize): string[] {
  let stepsLeft = MAX_EXPLAINED_STEPS
  const toTree = (step: TraceStep): Tree => {
    stepsLeft--
    const children: Tree[] = []
    for (const child of step.children) if (stepsLeft > 0) children.push(toTree(child))
    const omitted = step.children.length - children.length
    return {
      label: describeStep(step),
      children: omitted > 0 ? [...children, { label: `and ${omitted} more` }] : children,
    }
  }
  return formatTree(toTree(root))
    .split('\n')
    .map((line) => `  ${line.replace(/[✓⨉?!]/, (symbol) => colorize(SYMBOL_COLORS[symbol], symbol))}`)
}

function describeStep({ resource, name, outcome, caveats, gate, repeat }: TraceStep): string {
  const failed = outcome instanceof CloveError
  const symbol = failed ? '!' : SYMBOLS[outcome.kind]
  const notes = [
    failed && outcome.message,
    gate && `reached if ${gate.caveat}: ${SYMBOLS[gate.result]}`,
    repeat && 'repeat',
    caveats.length > 0 && `caveat: ${[...new Set(caveats.map((caveat) => caveat.name))].join(', ')}`,
    !failed && outcome.kind === 'conditional' && `missing context: ${outcome.missing.join(', ')}`,
  ].filter(Boolean)
  return `${symbol} ${resource.type}:${resource.id} ${name}${notes.length > 0 ? ` (${notes.join('; ')})` : ''}`
}
