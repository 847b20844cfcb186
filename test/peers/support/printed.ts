// Ways to take out of a command's output what may differ between two runs that are both right.

export const linesOf = (text) => text.split('\n').filter(Boolean)

/** Tokens, cursors and durations are each server's own. */
export const masked = (text) =>
  text
    .replace(/^(Last cursor: )?[\w+/=-]{20,}$/gm, '$1TOKEN')
    .replace(/"token": ?"[^"]+"/g, '"token": "TOKEN"')
    .replace(/ \([\d.]+[nµm]?s\)/g, '')

/** SpiceDB's lookups repeat results in any order, and may give one as both conditional and certain. */
export function asSet(text) {
  const lines = linesOf(text)
  const isSettled = (line) => line.includes(' (caveated') && lines.includes(line.split(' ')[0])
  return [...new Set(lines.filter((line) => !isSettled(line)))].sort().join('\n')
}

/** A tree's lines with their depth, sorted, as the subjects of a relation come in no promised order. */
export const unordered = (tree) =>
  linesOf(tree.replace(/[│├└─\u00a0]/g, ' '))
    .sort()
    .join('\n')

/** Go's JSON writer may put a space after a comma. */
export const compactJson = (text) => text.replace(/, (?=")/g, ',')
