// Appends each query to a CSV file that is safe to open in a spreadsheet.

import { appendFileSync, existsSync, mkdirSync } from 'node:fs'
import { dirname } from 'node:path'

/** The byte order mark tells a spreadsheet that the file is UTF-8. */
const CSV_HEADER = '\ufeffTimestamp,Query,Response,Sources\r\n'

/**
 * Quotes a cell, and escapes formulas. A spreadsheet runs a cell that starts like a formula, even in quotes. Some also
 * split cells at `;` or at a line break, so the text after those is escaped too.
 */
function toCsvCell(text) {
  const escaped = text.replace(/(^|[;\t\r\n])([ "]*)(?=[=+\-@＝＋－＠])/g, "$1'$2")
  return `"${escaped.replaceAll('"', '""')}"`
}

/** A failure to write is logged, and does not fail the query. */
export function appendAudit(path, { query, answer, sources }) {
  const row = [new Date().toISOString(), query, answer, sources.join('; ')].map(toCsvCell).join(',')
  try {
    mkdirSync(dirname(path), { recursive: true })
    appendFileSync(path, `${existsSync(path) ? '' : CSV_HEADER}${row}\r\n`, { mode: 0o600 })
  } catch (error) {
    console.error(`the audit log was not written: ${error.message}`)
  }
}
