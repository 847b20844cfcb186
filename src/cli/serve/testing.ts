import { readBootstrapFiles } from '../../files/bootstrap-files.js'
import type { Placement } from '../../server/net/listener-group.js'
import type { Logger } from '../../server/logger.js'
import { serveTesting } from '../../server/serve-testing.js'
import type { Flags } from '../flags/table.js'
import { placementOf } from '../flags/listener.js'
import { commonSettings, connectionLimits, type SERVE_TESTING_FLAGS, shutdownOf } from './flags.js'
import { runUntilSignal } from '../command/signals.js'

export async function runServeTesting(flags: Flags<typeof SERVE_TESTING_FLAGS>, logger: Logger): Promise<void> {
  const { values } = flags
  const files = values['load-configs']
  const grpc = placementOf('grpc', flags)
  const server = await serveTesting({
    seed: files.length > 0 ? readBootstrapFiles(files) : undefined,
    settings: commonSettings(values, logger),
    grpc,
    readOnlyGrpc: beside(grpc, placementOf('readonly-grpc', flags)),
    http: placementOf('http', flags),
    readOnlyHttp: placementOf('readonly-http', flags),
    limits: connectionLimits(values),
    logger,
  })
  await runUntilSignal(server, shutdownOf(values), logger)
}

/** A listener that nobody asked for is no more open than the one they did, and never takes its port. */
function beside(chosen: Placement | undefined, other: Placement | undefined): Placement | undefined {
  if (!other?.optional) return other
  if (!chosen || chosen.address.port === other.address.port) return undefined
  return { ...other, tls: other.tls ?? chosen.tls, address: { ...other.address, host: chosen.address.host } }
}
