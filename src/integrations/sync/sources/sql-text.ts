// Answers two questions about SQL text without parsing it: which parentheses enclose a position, and which names follow
// a `*` in the select list.

const STRING_OR_COMMENT = /'(?:[^']|'')*'|--.*|\/\*[\s\S]*?\*\//g

const blankStringsAndComments = (sql: string): string =>
  sql.replace(STRING_OR_COMMENT, (text) => ' '.repeat(text.length))

/**
 * Returns, for each character, the index of the nearest `(` that encloses it, or -1. Strings and comments are skipped.
 */
export function enclosingParentheses(sql: string): number[] {
  const code = blankStringsAndComments(sql)
  const open = [-1]
  return Array.from({ length: code.length }, (_, at) => {
    const enclosing = open[open.length - 1]
    if (code[at] === '(') open.push(at)
    else if (code[at] === ')' && open.length > 1) open.pop()
    return enclosing
  })
}

/** Returns the names, in lower case, of the items that follow the last `*` of the outermost select list. */
export function namesAfterStar(sql: string): string[] {
  const enclosing = enclosingParentheses(sql)
  const outermost = blankStringsAndComments(sql).replace(/./gs, (character, at) =>
    enclosing[at] === -1 ? character : ' ',
  )
  const items = /\bSELECT\b(.*?)\bFROM\b/is.exec(outermost)?.[1].split(',') ?? []
  const star = items.map((item) => item.trim().endsWith('*')).lastIndexOf(true)
  return star < 0 ? [] : items.slice(star + 1).map((item) => /(\w*)["`]?$/.exec(item.trim())?.[1].toLowerCase() ?? '')
}
