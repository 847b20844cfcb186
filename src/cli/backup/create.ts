// `clove backup create`: backs up a server to a file or to standard output.

import { createBackup, streamBackup } from '../../backup/operations/create.js'
import { RemoteServer } from '../../backup/operations/remote-server.js'
import { CloveError } from '../../model/errors.js'
import type { Invocation } from '../command/client-command.js'
import { currentContextName, resolveConnection } from '../connection/resolve.js'
import { ignoreBrokenPipe } from '../terminal/output.js'
import { withProgress } from '../terminal/progress-line.js'
import type { CREATE_FLAGS } from './flags.js'
import { prefixesFromFlags } from './input.js'

export async function runCreate(invocation: Invocation<typeof CREATE_FLAGS>): Promise<void> {
  const { flags, operands, logger } = invocation
  const [path = `${currentContextName()?.replace(/[/\\]/g, '-') ?? 'clove'}.zedbackup`] = operands
  if (path === '-' && process.stdout.isTTY)
    throw new CloveError('invalid_argument', 'a backup is not text: name a file, or redirect standard output')
  const prefixes = prefixesFromFlags(invocation)
  const source = new RemoteServer(await resolveConnection(invocation))
  try {
    const options = { source, prefixes, pageLimit: flags.values['page-limit'], withProgress }
    // A reader that closes the pipe early has no backup, so that must fail the command and not end it quietly.
    if (path === '-') ignoreBrokenPipe()
    const created =
      path === '-' ? await streamBackup(options, process.stdout, 'standard output') : await createBackup(options, path)
    logger.info({ file: path, ...created }, 'finished the backup')
  } finally {
    source.close()
  }
}
