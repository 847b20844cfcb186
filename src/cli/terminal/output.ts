import { once } from 'node:events'

let endsWithReader = true
let readerLeft = false

// A reader that has seen enough, such as `head`, is no failure.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error
  if (endsWithReader) process.exit()
  readerLeft = true
})

/** For a command that changes data: it must finish even if nobody reads its output any more. */
export function outliveReader(): void {
  endsWithReader = false
}

/** Writes to standard output, and waits for a slow reader, so that long output takes constant memory. */
export async function print(...lines: readonly string[]): Promise<void> {
  if (readerLeft || lines.length === 0 || process.stdout.write(`${lines.join('\n')}\n`)) return
  // A failure is the business of the listener above.
  await once(process.stdout, 'drain').catch(() => {})
}
