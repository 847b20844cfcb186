// Turns the `--from*` and `--to*` flags of `clove migrate` into connection options.

import type { ConnectOptions } from '../../client/connection-options.js'
import { invalidArgumentError, quote } from '../../model/errors.js'
import type { Invocation } from '../command/client-command.js'
import { resolveConnection } from '../connection/resolve.js'
import type { MIGRATE_FLAGS, Side, SideSetting } from './flags.js'

const CONNECTION_SETTINGS: readonly SideSetting[] = [
  'token',
  'insecure',
  'no-verify-ca',
  'certificate-path',
  'hostname-override',
]

/**
 * Returns the connection to one side. It uses neither `--token` nor the current context's token, because those may
 * belong to another server.
 */
export function resolveSideConnection(
  invocation: Invocation<typeof MIGRATE_FLAGS>,
  side: Side,
): Promise<ConnectOptions> {
  const { values, given } = invocation.flags
  const server = values[side]
  if (!server) throw invalidArgumentError(`--${side} is required: give a context's name, or host:port`)
  if (!server.includes(':')) {
    const extra = CONNECTION_SETTINGS.find((name) => given.has(`${side}-${name}`))
    if (extra)
      throw invalidArgumentError(
        `--${side}-${extra} goes with host:port, but ${quote(server)} is taken for a context's name`,
      )
    return resolveConnection(invocation, server)
  }
  if (!values[`${side}-token`])
    throw invalidArgumentError(
      `${quote(server)} needs --${side}-token, or the variable CLOVE_${side.toUpperCase()}_TOKEN`,
    )
  const own = {
    endpoint: server,
    ...Object.fromEntries(CONNECTION_SETTINGS.map((name) => [name, values[`${side}-${name}`]])),
  }
  const flags = { values: { ...values, ...own }, given: new Set([...given, ...Object.keys(own)]) }
  return resolveConnection({ ...invocation, flags })
}
