import type { Command } from 'commander'
import { CloveError } from '../../model/errors.js'
import { tlsFaultIn } from '../../model/tls-errors.js'
import { createLogger, type Logger } from '../../server/logger.js'
import { CONNECTION_FLAGS } from '../flags/connection.js'
import { declareFlags, type Flags, type FlagTable, type Variable, variablesIn } from '../flags/table.js'
import { LOG_FLAGS } from '../serve/flags.js'

const GLOBAL_FLAGS = { ...CONNECTION_FLAGS, ...LOG_FLAGS }

/** One run of a command that is not a Clove server. */
export interface Invocation<Table extends FlagTable = Record<never, never>> {
  readonly flags: Flags<Table & typeof GLOBAL_FLAGS>
  readonly operands: readonly string[]
  /** Writes to standard error. */
  readonly logger: Logger
}

/**
 * Gives a command its own flags, the global ones, and their `ZED_*` and `CLOVE_*` variables. Its code loads on use, so
 * that help and mistakes answer at once. A thrown CloveError is printed, and the exit status is 1. `settingsOf` gives values
 * from elsewhere, such as a file, which flags and variables outrank.
 */
export function addTool<Table extends FlagTable>(
  command: Command,
  table: Table,
  load: () => Promise<(invocation: Invocation<Table>) => Promise<void> | void>,
  settingsOf?: (flags: Flags<Table>, logger: Logger) => Promise<ReadonlyMap<string, Variable>>,
): Command {
  const readFlags = declareFlags(command, { ...table, ...GLOBAL_FLAGS })
  for (const option of command.options)
    if (Object.hasOwn(GLOBAL_FLAGS, option.name())) option.helpGroup('Global options:')
  command.addHelpText('after', '\nEach --some-flag can also be set as CLOVE_SOME_FLAG or ZED_SOME_FLAG.')
  return command.action(async () => {
    const variables = variablesIn([process.env], ['ZED_', 'CLOVE_'])
    let flags = readFlags(variables)
    const { values } = flags as Flags<typeof LOG_FLAGS>
    const logger = createLogger(values['log-level'], values['log-format'])
    if (settingsOf) flags = readFlags(new Map([...(await settingsOf(flags, logger)), ...variables]))
    try {
      await (await load())({ flags, operands: command.args, logger })
    } catch (error) {
      throw withConnectionHint(error)
    }
  })
}

/** A text flag's value, if it was given. An empty one is refused: it is usually an unset variable of a script. */
export function textFlag<Name extends string>(
  { flags }: { flags: { values: Readonly<Record<NoInfer<Name>, string>>; given: ReadonlySet<string> } },
  name: Name,
): string | undefined {
  if (!flags.given.has(name)) return undefined
  if (flags.values[name] !== '') return flags.values[name]
  throw new CloveError('invalid_argument', `--${name} is empty: give it a value, or leave it out`)
}

function withConnectionHint(error: unknown): unknown {
  if (!(error instanceof CloveError)) return error
  const hinted = (hint: string): CloveError =>
    new CloveError(
      error.code,
      `${error.message.replace(/Resolution note:\s*$/, '').trim()}\nhint: ${hint}`,
      error.details,
      { cause: error },
    )
  if (error.code === 'unavailable' && /connection established.*ECONNREFUSED/.test(error.message))
    return hinted('no server listens there; start one with `clove serve`, or pass --endpoint')
  const fault = tlsFaultIn(error.message)
  if (fault === 'no_tls')
    return hinted('the server seems not to use TLS; if so, pass --insecure, or set the context with it')
  return fault === 'untrusted' ? hinted("pass the server's certificate with --certificate-path") : error
}
