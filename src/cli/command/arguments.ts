import type { Command, Option } from 'commander'

const isSwitch = (option: Option | undefined): boolean => option?.flags.endsWith('[true|false]') === true

function optionsUnder(command: Command): Option[] {
  return [...command.options, ...command.commands.flatMap(optionsUnder)]
}

/**
 * Rewrites a command line that zed and SpiceDB take into one that commander reads the same way: flags may come before
 * the command's name, and a switch leaves the word after it alone, unless that is `true` or `false`.
 */
export function arrangeArguments(program: Command, given: readonly string[]): string[] {
  const [names, rest]: string[][] = [[], []]
  let command = program
  let firstOperand: string | undefined
  for (let at = 0; at < given.length; at++) {
    const word = given[at]
    if (word === '--') return [...names, ...rest, ...given.slice(at)]
    if (!word.startsWith('-') || word === '-') {
      const next: Command | undefined = firstOperand
        ? undefined
        : command.commands.find((each) => each.name() === word || each.aliases().includes(word))
      ;(next ? names : rest).push(word)
      command = next ?? command
      if (!next) firstOperand ??= word
      continue
    }
    const option = optionsUnder(command).find(({ long, short }) => word === long || word === short)
    const takesNext = isSwitch(option) ? /^(true|false)$/i.test(given[at + 1] ?? '') : option?.required
    if (takesNext && at + 1 < given.length) rest.push(word, given[++at])
    else rest.push(isSwitch(option) ? `${option?.long}=true` : word)
  }
  // SpiceDB has `datastore migrate REVISION` and `datastore head` at the top too. Our own `migrate` takes no operand.
  const isLiveMove = rest.some((word) => /^--(from|to)\b/.test(word))
  if (names[0] === 'migrate' && firstOperand && !isLiveMove) return ['datastore', ...names, ...rest]
  if (names.length === 0 && firstOperand === 'head')
    return ['datastore', 'head', ...rest.toSpliced(rest.indexOf('head'), 1)]
  return [...names, ...rest]
}
