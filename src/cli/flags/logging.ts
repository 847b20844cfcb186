// The flags for the log, and for the termination log: the file in which Kubernetes looks for the cause of a failure.

import { LOG_FORMATS, LOG_LEVELS } from '../../server/logger.js'
import { flag } from './table.js'
import { oneOf, PATH } from './types.js'

export const LOG_FLAGS = {
  'log-level': flag(oneOf(LOG_LEVELS), 'info', 'The least level that is logged; `debug` logs every call'),
  'log-format': flag(oneOf(LOG_FORMATS), 'auto', 'JSON lines, or text; `auto` gives text on a terminal'),
}

/** The flags of every server command (see ../command/server-command.ts). */
export const SERVER_COMMAND_FLAGS = {
  ...LOG_FLAGS,
  'termination-log-path': flag(PATH, '', 'Where to write the cause of a failed start, as JSON, for Kubernetes'),
}
