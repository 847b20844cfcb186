import { Argument, Command } from 'commander'
import { VERSION } from '../model/version.js'
import { createLogger, type Logger } from '../server/logger.js'
import { addBackupCommands } from './backup/commands.js'
import { addContextCommands } from './context/commands.js'
import { reportFailedStart } from './command/failed-start.js'
import { declareFlags, type Flags, type FlagTable, readVariables } from './flags/table.js'
import { addKubeCommand } from './kube/commands.js'
import { addMigrateCommands } from './migrate/commands.js'
import { addPermissionCommands } from './permission/commands.js'
import { addPlaygroundCommand } from './playground-command.js'
import { addPolicyCommands } from './policy/commands.js'
import { addRelationshipCommands } from './relationship/commands.js'
import { addSchemaCommands } from './schema/commands.js'
import { DATASTORE_FLAGS, PROCESS_FLAGS, SERVE_FLAGS, SERVE_TESTING_FLAGS } from './serve/flags.js'
import { acceptSpiceDBFlags } from './serve/spicedb-flags.js'
import { DELETE_RELATIONSHIPS_FLAGS } from './datastore/flags.js'
import { addSyncCommand } from './sync/commands.js'
import { addTokenCommand } from './token-command.js'
import { addValidateCommands } from './validate/commands.js'
import { addVersionCommand } from './version-command.js'

function addCommand<Table extends FlagTable & typeof PROCESS_FLAGS>(
  command: Command,
  table: Table,
  load: () => Promise<(flags: Flags<Table>, logger: Logger, operands: string[]) => Promise<void>>,
): void {
  const readFlags = declareFlags(command, table)
  const checkOthers = acceptSpiceDBFlags(command, table, process.argv)
  command.addHelpText('after', '\nEach --some-flag can also be set as CLOVE_SOME_FLAG or SPICEDB_SOME_FLAG.')
  command.action(async () => {
    const variables = readVariables()
    const flags = readFlags(variables)
    const { values } = flags as Flags<typeof PROCESS_FLAGS>
    const logger = createLogger(values['log-level'], values['log-format'])
    try {
      checkOthers(variables, values, logger)
      // A command's code loads on use, so that help and mistakes answer at once.
      await (await load())(flags, logger, command.args)
    } catch (error) {
      reportFailedStart(error, values['termination-log-path'], logger)
      throw error
    }
  })
}

function addDatastoreCommands(program: Command): void {
  const datastore = program.command('datastore').description('Look after a datastore, without a server')
  const steps = () => import('./datastore/maintenance.js')
  const gc = datastore.command('gc').description('Free history and expired relationships older than the window')
  addCommand(gc, DATASTORE_FLAGS, async () => (await steps()).runGc)

  const migrate = datastore.command('migrate').description('Create the datastore, or bring it to the current format')
  migrate.argument('[revision]', "`head`; the name of one of SpiceDB's migrations means the same")
  addCommand(migrate, DATASTORE_FLAGS, async () => (await steps()).runMigrate)

  const head = datastore.command('head').description('Print the name of the current format')
  addCommand(head, DATASTORE_FLAGS, async () => (await steps()).runHead)

  const repair = datastore.command('repair').description('Check that the datastore opens; Clove needs no repairs')
  repair.addArgument(new Argument('[operation]', "SpiceDB's repair").choices(['transaction-ids']))
  addCommand(repair, DATASTORE_FLAGS, async () => (await steps()).runRepair)

  const remove = datastore.command('delete-relationships').description('Delete the matches of a filter, in batches')
  addCommand(
    remove,
    { ...DELETE_RELATIONSHIPS_FLAGS, ...PROCESS_FLAGS },
    async () => (await import('./datastore/delete-relationships.js')).runDeleteRelationships,
  )
}

export function createProgram(): Command {
  const program = new Command('clove')
    .description('A permissions database that speaks the SpiceDB schema language and API')
    .version(VERSION)
    // A misspelt flag is quoted back, and its value may be a key.
    .configureOutput({ outputError: (text, write) => write(text.replace(/(unknown option '[^=\s]*)=.*'/, "$1'")) })

  const serve = program.command('serve').description('Serve a datastore')
  addCommand(serve, SERVE_FLAGS, async () => (await import('./serve/run.js')).runServe)

  const testing = program.command('serve-testing').description('Give each bearer token its own datastore, in memory')
  addCommand(testing, SERVE_TESTING_FLAGS, async () => (await import('./serve/testing.js')).runServeTesting)

  addDatastoreCommands(program)
  addTokenCommand(program)
  addContextCommands(program)
  addSchemaCommands(program)
  addRelationshipCommands(program)
  addPermissionCommands(program)
  addValidateCommands(program)
  addBackupCommands(program)
  addMigrateCommands(program)
  addPolicyCommands(program)
  addKubeCommand(program)
  addSyncCommand(program)
  addPlaygroundCommand(program)
  addVersionCommand(program)
  const man = program.command('man').description('Print the help of every command as a man page')
  addCommand(man, PROCESS_FLAGS, async () => async () => console.log((await import('./man-command.js')).manPage(program)))
  return program
}
