// Writes a command's results to standard output, and decides what happens when the reader closes the pipe.

import { once } from 'node:events'

let exitOnBrokenPipe = true
let isPipeBroken = false

// A reader that closes the pipe early, such as `head`, is not a failure. By default the process just exits.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error
  if (exitOnBrokenPipe) process.exit()
  isPipeBroken = true
})

/**
 * Keeps the command running after its reader has closed the pipe. A command that changes data must finish even if
 * nobody reads its output.
 */
export function ignoreBrokenPipe(): void {
  exitOnBrokenPipe = false
}

/** Writes to standard output, and waits for a slow reader, so that long output takes constant memory. */
export async function print(...lines: readonly string[]): Promise<void> {
  if (isPipeBroken || lines.length === 0 || process.stdout.write(`${lines.join('\n')}\n`)) return
  // The listener above handles a write error.
  await once(process.stdout, 'drain').catch(() => {})
}
