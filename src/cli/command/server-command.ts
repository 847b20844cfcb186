// Runs a command in the manner of `spicedb`: with `SPICEDB_*` and `CLOVE_*` variables, with the rest of SpiceDB's flags
// accepted, and with a termination log. `clove serve`, `serve-testing`, `datastore` and `man` are registered this way;
// client-command.ts has the other kind.

import type { Command } from 'commander'
import { createLogger, type Logger } from '../../server/logger.js'
import type { SERVER_COMMAND_FLAGS } from '../flags/logging.js'
import { declareFlags, type FlagTable, type ParsedFlags, readServerVariables } from '../flags/table.js'
import { acceptSpiceDBFlags } from '../serve/spicedb-flags.js'
import { reportFailedStart } from './failed-start.js'

/**
 * Adds a table's flags to a command, and sets its action. The table must include `SERVER_COMMAND_FLAGS`. `load` returns
 * the function that runs the command.
 */
export function addServerCommand<Table extends FlagTable & typeof SERVER_COMMAND_FLAGS>(
  command: Command,
  table: Table,
  load: () => Promise<(flags: ParsedFlags<Table>, logger: Logger, operands: string[]) => Promise<void>>,
): void {
  const readFlags = declareFlags(command, table)
  const checkSpiceDBFlags = acceptSpiceDBFlags(command, table, process.argv)
  command.addHelpText('after', '\nEach --some-flag can also be set as CLOVE_SOME_FLAG or SPICEDB_SOME_FLAG.')
  command.action(async () => {
    const variables = readServerVariables()
    const flags = readFlags(variables)
    const { values } = flags as ParsedFlags<typeof SERVER_COMMAND_FLAGS>
    const logger = createLogger(values['log-level'], values['log-format'])
    try {
      checkSpiceDBFlags(variables, values, logger)
      // A command's code loads on use, so that help and usage errors appear at once.
      await (await load())(flags, logger, command.args)
    } catch (error) {
      reportFailedStart(error, values['termination-log-path'], logger)
      throw error
    }
  })
}
