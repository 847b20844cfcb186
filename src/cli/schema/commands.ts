// Registers `clove schema` and its subcommands.

import type { Command } from 'commander'
import { addClientCommand } from '../command/client-command.js'
import { FORMAT_FLAGS, OUT_FLAGS, READ_SCHEMA_FLAGS, TYPES_FLAGS, WRITE_SCHEMA_FLAGS } from './flags.js'

export function addSchemaCommands(program: Command): void {
  const schema = program.command('schema').description('Read, write and work on schemas')
  const add = (usage: string, description: string): Command => schema.command(usage).description(description)

  const read = add('read', "Print a server's schema")
  addClientCommand(read, READ_SCHEMA_FLAGS, async () => (await import('./remote.js')).runRead)
  const write = add('write [file]', "Replace a server's schema with a file, or standard input")
  addClientCommand(write, WRITE_SCHEMA_FLAGS, async () => (await import('./remote.js')).runWrite)
  const copy = add('copy <source> <destination>', 'Copy the schema of one context to another')
  addClientCommand(copy, WRITE_SCHEMA_FLAGS, async () => (await import('./remote.js')).runCopy)
  const diff = add('diff <before> <after>', 'List what differs between two schema files')
  addClientCommand(diff, {}, async () => (await import('./diff.js')).runDiff)
  const format = add('format [file...]', 'Lay out schema files, or standard input')
  addClientCommand(format, FORMAT_FLAGS, async () => (await import('./format.js')).runFormat)
  const types = add('types <file>', 'Print TypeScript types for the library')
  addClientCommand(types, TYPES_FLAGS, async () => (await import('./generate.js')).runTypes)

  // Older versions of zed have `compile` under `preview`.
  for (const parent of [schema, program.command('preview', { hidden: true }).command('schema')]) {
    const compile = parent
      .command('compile <file>')
      .description('Print a schema with its imports and partials resolved')
    addClientCommand(compile, OUT_FLAGS, async () => (await import('./generate.js')).runCompile)
  }
}
