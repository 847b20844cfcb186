// Makes commander accept the command lines that zed and SpiceDB accept, by rewriting the arguments before they are
// parsed.

import type { Command, Option } from 'commander'

const isSwitch = (option: Option | undefined): boolean => option?.flags.endsWith('[true|false]') === true

function allOptions(command: Command): Option[] {
  return [...command.options, ...command.commands.flatMap(allOptions)]
}

/**
 * Moves the command's names to the front, because flags may come before them. Rewrites a bare switch as `--name=true`,
 * so that it takes the next word as its value only if that word is `true` or `false`.
 */
export function normalizeArguments(program: Command, args: readonly string[]): string[] {
  const [names, rest]: string[][] = [[], []]
  let command = program
  let firstOperand: string | undefined
  for (let index = 0; index < args.length; index++) {
    const word = args[index]
    if (word === '--') return [...names, ...rest, ...args.slice(index)]
    if (!word.startsWith('-') || word === '-') {
      const next: Command | undefined = firstOperand
        ? undefined
        : command.commands.find((each) => each.name() === word || each.aliases().includes(word))
      ;(next ? names : rest).push(word)
      command = next ?? command
      if (!next) firstOperand ??= word
      continue
    }
    const option = allOptions(command).find(({ long, short }) => word === long || word === short)
    const takesNext = isSwitch(option) ? /^(true|false)$/i.test(args[index + 1] ?? '') : option?.required
    if (takesNext && index + 1 < args.length) rest.push(word, args[++index])
    else rest.push(isSwitch(option) ? `${option?.long}=true` : word)
  }
  // SpiceDB also accepts `datastore migrate REVISION` and `datastore head` without the word `datastore`. Clove's own
  // `migrate` takes no operand, which tells the two apart.
  const isLiveMigration = rest.some((word) => /^--(from|to)\b/.test(word))
  if (names[0] === 'migrate' && firstOperand && !isLiveMigration) return ['datastore', ...names, ...rest]
  if (names.length === 0 && firstOperand === 'head')
    return ['datastore', 'head', ...rest.toSpliced(rest.indexOf('head'), 1)]
  return [...names, ...rest]
}
