import type { Command } from 'commander'
import { PATH, SWITCH, TEXT } from '../flags/types.js'
import { flag } from '../flags/table.js'
import { addTool } from '../command/client-command.js'

export const PREFIX_FLAGS = {
  'schema-definition-prefix': flag(TEXT, '', 'Put this prefix on every type and caveat that has none'),
}
export const READ_FLAGS = { json: flag(SWITCH, 'false', 'Print the response as JSON') }
export const WRITE_FLAGS = { ...PREFIX_FLAGS, ...READ_FLAGS }
export const OUT_FLAGS = { out: flag(PATH, '', 'Write to this file, not to standard output') }
export const TYPES_FLAGS = { ...OUT_FLAGS, name: flag(TEXT, 'Schema', 'The name of the exported type') }
export const FORMAT_FLAGS = {
  write: flag(SWITCH, 'false', 'Change the files in place'),
  check: flag(SWITCH, 'false', 'List the files that would change, and exit with 1 if there are any'),
}

export function addSchemaCommands(program: Command): void {
  const schema = program.command('schema').description('Read, write and work on schemas')
  const add = (usage: string, description: string): Command => schema.command(usage).description(description)

  const read = add('read', "Print a server's schema")
  addTool(read, READ_FLAGS, async () => (await import('./remote.js')).runRead)
  const write = add('write [file]', "Replace a server's schema with a file, or standard input")
  addTool(write, WRITE_FLAGS, async () => (await import('./remote.js')).runWrite)
  const copy = add('copy <source> <destination>', 'Copy the schema of one context to another')
  addTool(copy, WRITE_FLAGS, async () => (await import('./remote.js')).runCopy)
  const diff = add('diff <before> <after>', 'List what differs between two schema files')
  addTool(diff, {}, async () => (await import('./diff.js')).runDiff)
  const format = add('format [file...]', 'Lay out schema files, or standard input')
  addTool(format, FORMAT_FLAGS, async () => (await import('./format.js')).runFormat)
  const types = add('types <file>', 'Print TypeScript types for the library')
  addTool(types, TYPES_FLAGS, async () => (await import('./generate.js')).runTypes)

  // Older versions of zed have `compile` under `preview`.
  for (const parent of [schema, program.command('preview', { hidden: true }).command('schema')]) {
    const compile = parent
      .command('compile <file>')
      .description('Print a schema with its imports and partials resolved')
    addTool(compile, OUT_FLAGS, async () => (await import('./generate.js')).runCompile)
  }
}
