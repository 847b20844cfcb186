// The four flags of each listener (`--NAME-enabled`, `--NAME-addr` and the two TLS paths), and their conversion to its
// configuration.

import { CloveError } from '../../model/errors.js'
import type { Address } from '../../server/net/address.js'
import type { ListenerConfig } from '../../server/net/listener-group.js'
import { type Flag, flag, type ParsedFlags } from './table.js'
import { ADDRESS, PATH, SWITCH } from './types.js'

export type ListenerName = 'grpc' | 'http' | 'metrics' | 'readonly-grpc' | 'readonly-http'

export type ListenerFlags<Name extends ListenerName> = Record<`${Name}-enabled`, Flag<boolean>> &
  Record<`${Name}-addr`, Flag<Address>> &
  Record<`${Name}-tls-${'cert' | 'key'}-path`, Flag<string>>

export function listenerFlags<Name extends ListenerName>(
  name: Name,
  description: string,
  enabled: boolean,
  address: string,
): ListenerFlags<Name> {
  return {
    [`${name}-enabled`]: flag(SWITCH, String(enabled), `Serve ${description}`),
    [`${name}-addr`]: flag(ADDRESS, address, `Where to serve ${description}`),
    [`${name}-tls-cert-path`]: {
      ...flag(PATH, '', 'Its PEM certificate chain, reloaded when the file changes'),
      formerName: `${name}-cert-path`,
    },
    [`${name}-tls-key-path`]: { ...flag(PATH, '', 'Its PEM private key'), formerName: `${name}-key-path` },
  } as ListenerFlags<Name>
}

/**
 * Returns undefined if the listener is off. A listener other than `grpc` is `optional`, and so is skipped if it cannot
 * be opened, unless the user enabled it or chose its address.
 */
export function listenerFromFlags<Name extends ListenerName>(
  name: Name,
  flags: ParsedFlags<ListenerFlags<NoInfer<Name>>>,
): ListenerConfig | undefined {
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
