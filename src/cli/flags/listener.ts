import { CloveError } from '../../model/errors.js'
import type { Address } from '../../server/net/address.js'
import type { Placement } from '../../server/net/listener-group.js'
import type { Flags } from './table.js'
import type { ListenerFlags, ListenerName } from '../serve/flags.js'

/** Where a listener's flags put it, or undefined if it is off. */
export function placementOf<Name extends ListenerName>(
  name: Name,
  flags: Flags<ListenerFlags<NoInfer<Name>>>,
): Placement | undefined {
  const values: Readonly<Record<string, unknown>> = flags.values
  if (!values[`${name}-enabled`]) return undefined
  const [certPath, keyPath] = ['cert', 'key'].map((part) => values[`${name}-tls-${part}-path`] as string)
  if (!certPath !== !keyPath) {
    throw new CloveError('invalid_argument', `TLS needs both --${name}-tls-cert-path and --${name}-tls-key-path`)
  }
  return {
    address: values[`${name}-addr`] as Address,
    tls: certPath ? { certPath, keyPath } : undefined,
    optional: name !== 'grpc' && !flags.given.has(`${name}-enabled`) && !flags.given.has(`${name}-addr`),
  }
}
