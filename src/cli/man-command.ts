import type { Command } from 'commander'
import { VERSION } from '../model/version.js'

/** Text as roff shows it literally. A line that starts with a dot or an apostrophe would be a request. */
function literal(text: string): string {
  return text
    .replaceAll('\\', '\\e')
    .replaceAll('-', '\\-')
    .replace(
      /[^\n -~]/gu,
      (character) => `\\[u${character.codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0')}]`,
    )
    .replace(/^[.']/gm, '\\&$&')
}

function sectionsOf(command: Command): string[] {
  const help = command.createHelp()
  const options = help
    .visibleOptions(command)
    .flatMap(({ flags, description }) => ['.TP', `\\fB${literal(flags)}\\fR`, literal(description)])
  const own = [`.SS ${literal(help.commandUsage(command))}`, literal(command.description()), ...options]
  return [...own, ...command.commands.flatMap(sectionsOf)]
}

/** The help of every command, as a page for `man`. */
export function manPage(program: Command): string {
  const name = program.name()
  return [
    `.TH ${name.toUpperCase()} 1 "" "${name} ${VERSION}"`,
    '.SH NAME',
    `${name} \\- ${literal(program.description())}`,
    '.SH COMMANDS',
    ...program.commands.flatMap(sectionsOf),
  ].join('\n')
}
