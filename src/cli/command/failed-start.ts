// Handles the failure of a server command (see server-command.ts): writes the termination log, and makes sure that the
// process exits.

import { writeFileSync } from 'node:fs'
import { hasCode, messageOf } from '../../model/errors.js'
import type { Logger } from '../../server/logger.js'

const EXIT_WITHIN_MS = 500
/** Kubernetes keeps only 4 KiB of a termination message, and the whole JSON record must fit. */
const MAX_MESSAGE_CHARACTERS = 600

/**
 * Writes the cause where Kubernetes and SpiceDB's operator look for it. Also forces an exit after a short delay, so
 * that unfinished work, such as loading the graph, cannot keep the process alive.
 */
export function reportFailedStart(error: unknown, terminationLogPath: string, logger: Logger): void {
  setTimeout(() => process.exit(1), EXIT_WITHIN_MS).unref()
  if (!terminationLogPath) return
  const record = {
    component: hasCode(error, 'datastore_unusable') ? 'datastore' : 'unspecified',
    timestamp: new Date().toISOString(),
    error: messageOf(error).slice(0, MAX_MESSAGE_CHARACTERS),
    metadata: {},
  }
  try {
    writeFileSync(terminationLogPath, JSON.stringify(record))
  } catch (cause) {
    logger.warn({ cause: messageOf(cause) }, 'the termination log could not be written')
  }
}
