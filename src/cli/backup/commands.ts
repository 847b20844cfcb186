// Registers `clove backup` and its subcommands, and the shortcut `clove restore`. The work is done in src/backup.

import type { Command } from 'commander'
import { addClientCommand } from '../command/client-command.js'
import { CREATE_FLAGS, PREFIX_FLAGS, REDACT_FLAGS, RESTORE_FLAGS } from './flags.js'

export function addBackupCommands(program: Command): void {
  const backup = program.command('backup').description("Create, restore and inspect backups in zed's format")

  const create = backup.command('create', { isDefault: true }).description('Back up a server, or resume doing so')
  create.argument('[file]', 'By default CONTEXT.zedbackup; `-` is standard output')
  addClientCommand(create, CREATE_FLAGS, async () => (await import('./create.js')).runCreate)

  for (const parent of [backup, program]) {
    const restore = parent.command('restore').description("Write a backup's schema and relationships to a server")
    restore.argument('[file]', 'By default standard input')
    addClientCommand(restore, RESTORE_FLAGS, async () => (await import('./restore.js')).runRestore)
  }

  const offline = (name: string, description: string): Command =>
    backup.command(name).description(description).argument('<file>', 'A backup')
  const parsing = (): Promise<typeof import('./parse.js')> => import('./parse.js')
  addClientCommand(
    offline('parse-schema', 'Print the schema'),
    PREFIX_FLAGS,
    async () => (await parsing()).runParseSchema,
  )
  addClientCommand(
    offline('parse-revision', "Print the snapshot's ZedToken"),
    {},
    async () => (await parsing()).runParseRevision,
  )
  const relationships = offline('parse-relationships', 'Print the relationships')
  addClientCommand(relationships, PREFIX_FLAGS, async () => (await parsing()).runParseRelationships)
  const redact = offline('redact', 'Write FILE.redacted, with names and ids replaced')
  addClientCommand(redact, REDACT_FLAGS, async () => (await import('./redact.js')).runRedact)
}
