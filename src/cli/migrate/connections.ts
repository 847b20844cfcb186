import type { ConnectOptions } from '../../client/connection-options.js'
import { CloveError, quote } from '../../model/errors.js'
import { connectionOf } from '../connection/resolve.js'
import type { Invocation } from '../command/client-command.js'
import type { End, EndSetting, MIGRATE_FLAGS } from './flags.js'

const SETTINGS: readonly EndSetting[] = ['token', 'insecure', 'no-verify-ca', 'certificate-path', 'hostname-override']

/** One end's connection. It takes nothing from `--token` or the current context, which may be another server's. */
export function connectionOfEnd(invocation: Invocation<typeof MIGRATE_FLAGS>, end: End): Promise<ConnectOptions> {
  const { values, given } = invocation.flags
  const place = values[end]
  const refuse = (cause: string): never => {
    throw new CloveError('invalid_argument', cause)
  }
  if (!place) refuse(`--${end} is required: give a context's name, or host:port`)
  if (!place.includes(':')) {
    const extra = SETTINGS.find((name) => given.has(`${end}-${name}`))
    if (extra) refuse(`--${end}-${extra} goes with host:port, but ${quote(place)} is taken for a context's name`)
    return connectionOf(invocation, place)
  }
  if (!values[`${end}-token`])
    refuse(`${quote(place)} needs --${end}-token, or the variable CLOVE_${end.toUpperCase()}_TOKEN`)
  const own = { endpoint: place, ...Object.fromEntries(SETTINGS.map((name) => [name, values[`${end}-${name}`]])) }
  const flags = { values: { ...values, ...own }, given: new Set([...given, ...Object.keys(own)]) }
  return connectionOf({ ...invocation, flags })
}
