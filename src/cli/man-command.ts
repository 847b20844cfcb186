// `clove man`: prints the help of every command as a man page, in roff.

import type { Command } from 'commander'
import { VERSION } from '../model/version.js'
import { addServerCommand } from './command/server-command.js'
import { SERVER_COMMAND_FLAGS } from './flags/logging.js'

export function addManCommand(program: Command): void {
  const man = program.command('man').description('Print the help of every command as a man page')
  addServerCommand(man, SERVER_COMMAND_FLAGS, async () => async () => console.log(formatManPage(program)))
}

/**
 * Escapes text so that roff shows it literally. A line that starts with a dot or an apostrophe would be a roff request.
 */
function escapeRoff(text: string): string {
  return text
    .replaceAll('\\', '\\e')
    .replaceAll('-', '\\-')
    .replace(
      /[^\n -~]/gu,
      (character) => `\\[u${character.codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0')}]`,
    )
    .replace(/^[.']/gm, '\\&$&')
}

function formatSections(command: Command): string[] {
  const help = command.createHelp()
  const options = help
    .visibleOptions(command)
    .flatMap(({ flags, description }) => ['.TP', `\\fB${escapeRoff(flags)}\\fR`, escapeRoff(description)])
  const own = [`.SS ${escapeRoff(help.commandUsage(command))}`, escapeRoff(command.description()), ...options]
  return [...own, ...command.commands.flatMap(formatSections)]
}

function formatManPage(program: Command): string {
  const name = program.name()
  return [
    `.TH ${name.toUpperCase()} 1 "" "${name} ${VERSION}"`,
    '.SH NAME',
    `${name} \\- ${escapeRoff(program.description())}`,
    '.SH COMMANDS',
    ...program.commands.flatMap(formatSections),
  ].join('\n')
}
