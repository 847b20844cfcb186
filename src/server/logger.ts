// Creates the operational log, which goes to standard error. The audit log is separate, in audit/.

import { destination, type Logger, pino } from 'pino'

export type { Logger }

export const LOG_LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'panic'] as const
export const LOG_FORMATS = ['auto', 'console', 'human', 'json'] as const

/** The format `auto` writes readable text if standard error is a terminal, and JSON lines otherwise. */
export function createLogger(level: (typeof LOG_LEVELS)[number], format: (typeof LOG_FORMATS)[number]): Logger {
  const stderr = destination({ dest: 2, sync: true })
  // A closed pipe on standard error must not crash the server.
  stderr.on('error', () => {})
  const isHumanReadable = format === 'console' || format === 'human' || (format === 'auto' && process.stderr.isTTY)
  return pino(
    {
      level: level === 'panic' ? 'fatal' : level,
      base: undefined,
      messageKey: 'message',
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    isHumanReadable ? { write: (line: string) => stderr.write(formatForHumans(line)) } : stderr,
  )
}

/** Field values stay in JSON form, so that text from a caller cannot start a new line or control the terminal. */
function formatForHumans(line: string): string {
  const { time, level, message, ...fields } = JSON.parse(line)
  const pairs = Object.entries(fields).map(([name, value]) => ` ${name}=${JSON.stringify(value)}`)
  return `${time.slice(11, 19)} ${level.toUpperCase().padEnd(5)} ${message}${pairs.join('')}\n`
}
