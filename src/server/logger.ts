import { destination, type Logger, pino } from 'pino'

export type { Logger }

export const LOG_LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'panic'] as const
export const LOG_FORMATS = ['auto', 'console', 'human', 'json'] as const

/** Logs to standard error: JSON lines, or text for a person if that is a terminal. */
export function createLogger(level: (typeof LOG_LEVELS)[number], format: (typeof LOG_FORMATS)[number]): Logger {
  const stderr = destination({ dest: 2, sync: true })
  // A log that nobody reads any more must not take the server with it.
  stderr.on('error', () => {})
  const forPeople = format === 'console' || format === 'human' || (format === 'auto' && process.stderr.isTTY)
  return pino(
    {
      level: level === 'panic' ? 'fatal' : level,
      base: undefined,
      messageKey: 'message',
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    forPeople ? { write: (line: string) => stderr.write(asText(line)) } : stderr,
  )
}

/** Values stay JSON, so that text from a caller cannot start a line of its own or steer the terminal. */
function asText(line: string): string {
  const { time, level, message, ...fields } = JSON.parse(line)
  const pairs = Object.entries(fields).map(([name, value]) => ` ${name}=${JSON.stringify(value)}`)
  return `${time.slice(11, 19)} ${level.toUpperCase().padEnd(5)} ${message}${pairs.join('')}\n`
}
