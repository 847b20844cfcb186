// Runs a command in the manner of `zed`: with the connection and log flags, and with `ZED_*` and `CLOVE_*` variables.
// Most commands are registered this way, even `kube-proxy` and `policy serve`, which are servers but also clients of a
// Clove. server-command.ts has the other kind.

import type { Command } from 'commander'
import { CloveError } from '../../model/errors.js'
import { classifyTlsError } from '../../model/tls-errors.js'
import { createLogger, type Logger } from '../../server/logger.js'
import { CONNECTION_FLAGS } from '../flags/connection.js'
import { LOG_FLAGS } from '../flags/logging.js'
import { collectVariables, declareFlags, type FlagTable, type ParsedFlags, type Variable } from '../flags/table.js'

const GLOBAL_FLAGS = { ...CONNECTION_FLAGS, ...LOG_FLAGS }

/** What a client command's `runX` function receives. */
export interface Invocation<Table extends FlagTable = Record<never, never>> {
  readonly flags: ParsedFlags<Table & typeof GLOBAL_FLAGS>
  readonly operands: readonly string[]
  /** Writes to standard error. */
  readonly logger: Logger
}

/**
 * Adds a table's flags and the global ones to a command, and sets its action.
 *
 * `load` returns the function that runs the command. It is called only on use, so that help and usage errors appear at
 * once. main.ts prints a thrown `CloveError`, and exits with 1. `loadSettings` supplies flag values from elsewhere,
 * such as a file; flags and variables take precedence over them.
 */
export function addClientCommand<Table extends FlagTable>(
  command: Command,
  table: Table,
  load: () => Promise<(invocation: Invocation<Table>) => Promise<void> | void>,
  loadSettings?: (flags: ParsedFlags<Table>, logger: Logger) => Promise<ReadonlyMap<string, Variable>>,
): Command {
  const readFlags = declareFlags(command, { ...table, ...GLOBAL_FLAGS })
  for (const option of command.options)
    if (Object.hasOwn(GLOBAL_FLAGS, option.name())) option.helpGroup('Global options:')
  command.addHelpText('after', '\nEach --some-flag can also be set as CLOVE_SOME_FLAG or ZED_SOME_FLAG.')
  return command.action(async () => {
    const variables = collectVariables([process.env], ['ZED_', 'CLOVE_'])
    let flags = readFlags(variables)
    const { values } = flags as ParsedFlags<typeof LOG_FLAGS>
    const logger = createLogger(values['log-level'], values['log-format'])
    if (loadSettings) flags = readFlags(new Map([...(await loadSettings(flags, logger)), ...variables]))
    try {
      await (await load())({ flags, operands: command.args, logger })
    } catch (error) {
      throw withConnectionHint(error)
    }
  })
}

/**
 * Returns a text flag's value, or undefined if the flag was not given. An empty value throws, because it usually comes
 * from an unset variable in a script.
 */
export function nonEmptyFlag<Name extends string>(
  { flags }: { flags: { values: Readonly<Record<NoInfer<Name>, string>>; given: ReadonlySet<string> } },
  name: Name,
): string | undefined {
  if (!flags.given.has(name)) return undefined
  if (flags.values[name] !== '') return flags.values[name]
  throw new CloveError('invalid_argument', `--${name} is empty: give it a value, or leave it out`)
}

function withConnectionHint(error: unknown): unknown {
  if (!(error instanceof CloveError)) return error
  const withHint = (hint: string): CloveError =>
    new CloveError(
      error.code,
      `${error.message.replace(/Resolution note:\s*$/, '').trim()}\nhint: ${hint}`,
      error.details,
      { cause: error },
    )
  if (error.code === 'unavailable' && /connection established.*ECONNREFUSED/.test(error.message))
    return withHint('no server listens there; start one with `clove serve`, or pass --endpoint')
  const tlsProblem = classifyTlsError(error.message)
  if (tlsProblem === 'no_tls')
    return withHint('the server seems not to use TLS; if so, pass --insecure, or set the context with it')
  return tlsProblem === 'untrusted' ? withHint("pass the server's certificate with --certificate-path") : error
}
