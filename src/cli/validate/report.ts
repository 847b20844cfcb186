import type { TraceStep } from '../../evaluate/trace.js'
import { CloveError, quote } from '../../model/errors.js'
import { type Finding, textOf } from '../../validate/diagnostic.js'
import { MOST_FINDINGS, type Report } from '../../validate/validate.js'
import { formatTree, type Tree } from '../terminal/tree.js'
import { printable } from '../terminal/escape.js'
import { excerptLines } from './excerpt.js'

const COLORS = { red: 31, green: 32, yellow: 33, magenta: 35 } as const
const MARKS = { yes: '✓', no: '⨉', conditional: '?' } as const
const MARK_COLORS: Readonly<Record<string, Color>> = { '✓': 'green', '⨉': 'red', '?': 'magenta', '!': 'yellow' }
const MOST_EXPLAINED_STEPS = 200

type Color = keyof typeof COLORS
type Paint = (color: Color, text: string) => string

/** What `clove validate` prints for one file. */
export function reportLines(report: Report, fileName: string, colored: boolean): string[] {
  const paint: Paint = (color, text) => (colored ? `\x1b[${COLORS[color]}m${text}\x1b[0m` : text)
  const { errors, warnings, truncated, counts } = report
  const lines = [...warnings, ...errors].flatMap((finding) => findingLines(finding, fileName, paint))
  if (truncated) lines.push(`Only the first ${MOST_FINDINGS} are shown.`)
  if (errors.length > 0) return lines
  const verdict = warnings.length > 0 ? paint('yellow', 'complete') : paint('green', 'Success!')
  const done = [
    `${counts.relationships} relationships loaded`,
    `${counts.assertions} assertions run`,
    `${counts.expectations} expected relations validated`,
  ]
  return [...lines, `${verdict} - ${done.join(', ')}`]
}

function findingLines(finding: Finding, fileName: string, paint: Paint): string[] {
  const { severity, message, lint, span, position, trace, actual } = finding
  const color = severity === 'error' ? 'red' : 'yellow'
  const culprit = textOf(span).split('\n', 1)[0].trim() || span.source.name
  const place = `parse error in ${quote(culprit)}, line ${position.line}, column ${position.column}: `
  const heading = `${severity === 'error' ? place : ''}${message}${lint ? ` (${lint})` : ''}`
  const elsewhere = `  in ${span.source.name}:${position.line}:${position.column}`
  const listing = actual?.map((line) => `    - "${line}"`) ?? []
  return [
    `${paint(color, `${severity}:`)} ${printable(heading)}`,
    ...(span.source.name === fileName ? [] : [printable(elsewhere)]),
    ...excerptLines(span, position.line, (text) => paint(color, text)),
    ...(trace ? ['', '  Explanation:', ...explanationLines(trace, paint)] : []),
    ...(actual ? ['', actual.length > 0 ? '  The key has:' : '  The key has no subjects.', ...listing] : []),
    '',
  ]
}

function explanationLines(root: TraceStep, paint: Paint): string[] {
  let room = MOST_EXPLAINED_STEPS
  const treeOf = (step: TraceStep): Tree => {
    room--
    const children: Tree[] = []
    for (const child of step.children) if (room > 0) children.push(treeOf(child))
    const left = step.children.length - children.length
    return { label: describeStep(step), children: left > 0 ? [...children, { label: `and ${left} more` }] : children }
  }
  return formatTree(treeOf(root))
    .split('\n')
    .map((line) => `  ${line.replace(/[✓⨉?!]/, (mark) => paint(MARK_COLORS[mark], mark))}`)
}

function describeStep({ resource, name, outcome, caveats, gate, repeat }: TraceStep): string {
  const failed = outcome instanceof CloveError
  const mark = failed ? '!' : MARKS[outcome.kind]
  const notes = [
    failed && outcome.message,
    gate && `reached if ${gate.caveat}: ${MARKS[gate.result]}`,
    repeat && 'repeat',
    caveats.length > 0 && `caveat: ${[...new Set(caveats.map((caveat) => caveat.name))].join(', ')}`,
    !failed && outcome.kind === 'conditional' && `missing context: ${outcome.missing.join(', ')}`,
  ].filter(Boolean)
  return `${mark} ${resource.type}:${resource.id} ${name}${notes.length > 0 ? ` (${notes.join('; ')})` : ''}`
}
