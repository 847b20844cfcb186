// Formats the lines of source that `clove validate` shows under a diagnostic.

import { lineStart, type Span, toPrintable } from '../../schema/source.js'

const LINES_AROUND = 2
const MAX_COLUMNS = 160

const countCodePoints = (text: string): number => [...text].length

/** Returns the numbered lines around a span, with `>` on the span's first line and `^~~` below it. */
export function excerptLines(
  { source: { text }, start, end }: Span,
  line: number,
  highlight: (text: string) => string,
): string[] {
  const lineEnd = (from: number): number => {
    const found = text.indexOf('\n', from)
    return found < 0 ? text.length : found
  }
  const spanLineStart = lineStart(text, start)
  let [at, number] = [spanLineStart, line]
  for (; at > 0 && number > line - LINES_AROUND; number--) at = lineStart(text, at - 1)

  const margin = String(line + LINES_AROUND).length + 1
  const lines: string[] = []
  for (; number <= line + LINES_AROUND && (at < text.length || number <= line); number++) {
    // A long line is shown from just before the span.
    const from = at === spanLineStart && start - at > MAX_COLUMNS / 2 ? start - MAX_COLUMNS / 4 : at
    const to = Math.min(lineEnd(at), from + MAX_COLUMNS)
    const ellipsis = from > at ? '…' : ''
    const shown = `${ellipsis}${toPrintable(text.slice(from, to))}${to < lineEnd(at) ? '…' : ''}`
    lines.push(`${String(number).padStart(margin)} ${at === spanLineStart ? highlight('>') : '|'} ${shown}`.trimEnd())
    if (at === spanLineStart) {
      const underline = '^'.padEnd(countCodePoints(text.slice(start, Math.min(end, to)).trimEnd()), '~')
      lines.push(
        `${' '.repeat(margin)} ${highlight('>')} ${' '.repeat(countCodePoints(ellipsis + text.slice(from, start)))}${highlight(underline)}`,
      )
    }
    at = lineEnd(at) + 1
  }
  return lines
}
