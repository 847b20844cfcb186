// `clove backup restore`: writes a backup to a server. The whole backup is read once beforehand, so a damaged file
// writes nothing.

import { RemoteServer } from '../../backup/operations/remote-server.js'
import { restoreBackup } from '../../backup/operations/restore.js'
import type { Invocation } from '../command/client-command.js'
import { resolveConnection } from '../connection/resolve.js'
import { withProgress } from '../terminal/progress-line.js'
import type { RESTORE_FLAGS } from './flags.js'
import { prefixesFromFlags, verifyBackup, withBackup } from './input.js'

export async function runRestore(invocation: Invocation<typeof RESTORE_FLAGS>): Promise<void> {
  const { flags, operands, logger } = invocation
  const { values } = flags
  const options = {
    prefixes: prefixesFromFlags(invocation),
    onConflict: values['conflict-strategy'],
    retry: !values['disable-retries'],
    batchSize: values['batch-size'],
    perTransaction: values['batch-size'] * values['batches-per-transaction'],
    withProgress,
  }
  const connection = await resolveConnection(invocation)
  const target = new RemoteServer(
    options.retry ? connection : { ...connection, maxRetries: 0 },
    values['request-timeout'],
  )
  try {
    await withBackup(operands[0] ?? '-', async (read) => {
      await verifyBackup(await read())
      const backup = await read()
      if (!backup.hasCount)
        logger.warn('this backup does not say how many relationships it should hold; compare the count with its source')
      logger.info(await restoreBackup(target, backup, options), 'finished the restore')
    })
  } finally {
    target.close()
  }
}
