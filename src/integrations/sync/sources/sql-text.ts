// Reads the outline of a query without parsing it: which parentheses hold what, and what its select list names.

const STRING_OR_COMMENT = /'(?:[^']|'')*'|--.*|\/\*[\s\S]*?\*\//g

const codeOf = (sql: string): string => sql.replace(STRING_OR_COMMENT, (text) => ' '.repeat(text.length))

/** For each character, the index of the `(` that it is directly inside, or -1. Strings and comments are passed over. */
export function enclosingParentheses(sql: string): number[] {
  const code = codeOf(sql)
  const open = [-1]
  return Array.from({ length: code.length }, (_, at) => {
    const enclosing = open[open.length - 1]
    if (code[at] === '(') open.push(at)
    else if (code[at] === ')' && open.length > 1) open.pop()
    return enclosing
  })
}

/** The names, in lower case, of the items that follow the last `*` of the outermost select list. */
export function namesAfterStar(sql: string): string[] {
  const enclosing = enclosingParentheses(sql)
  const outermost = codeOf(sql).replace(/./gs, (character, at) => (enclosing[at] === -1 ? character : ' '))
  const items = /\bSELECT\b(.*?)\bFROM\b/is.exec(outermost)?.[1].split(',') ?? []
  const star = items.map((item) => item.trim().endsWith('*')).lastIndexOf(true)
  return star < 0 ? [] : items.slice(star + 1).map((item) => /(\w*)["`]?$/.exec(item.trim())?.[1].toLowerCase() ?? '')
}
