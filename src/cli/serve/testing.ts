// `clove serve-testing`: serves a separate in-memory datastore for each bearer token, until a signal comes.

import { readBootstrapFiles } from '../../files/bootstrap-files.js'
import type { Logger } from '../../server/logger.js'
import type { ListenerConfig } from '../../server/net/listener-group.js'
import { serveTesting } from '../../server/serve-testing.js'
import { runUntilSignal } from '../command/signals.js'
import { listenerFromFlags } from '../flags/listener.js'
import type { ParsedFlags } from '../flags/table.js'
import { engineSettingsFromFlags, grpcLimitsFromFlags, type SERVE_TESTING_FLAGS, shutdownFromFlags } from './flags.js'

export async function runServeTesting(flags: ParsedFlags<typeof SERVE_TESTING_FLAGS>, logger: Logger): Promise<void> {
  const { values } = flags
  const files = values['load-configs']
  const grpc = listenerFromFlags('grpc', flags)
  const server = await serveTesting({
    bootstrapData: files.length > 0 ? readBootstrapFiles(files) : undefined,
    settings: engineSettingsFromFlags(values, logger),
    grpc,
    readOnlyGrpc: defaultReadOnlyListener(grpc, listenerFromFlags('readonly-grpc', flags)),
    http: listenerFromFlags('http', flags),
    readOnlyHttp: listenerFromFlags('readonly-http', flags),
    limits: grpcLimitsFromFlags(values),
    logger,
  })
  await runUntilSignal(server, shutdownFromFlags(values), logger)
}

/**
 * If the user did not ask for the read-only listener, it takes the main listener's host, and its TLS unless it has its
 * own. So it is never more exposed than the main one. It is dropped if the main listener is off or has the same port.
 */
function defaultReadOnlyListener(
  main: ListenerConfig | undefined,
  readOnly: ListenerConfig | undefined,
): ListenerConfig | undefined {
  if (!readOnly?.optional) return readOnly
  if (!main || main.address.port === readOnly.address.port) return undefined
  return { ...readOnly, tls: readOnly.tls ?? main.tls, address: { ...readOnly.address, host: main.address.host } }
}
