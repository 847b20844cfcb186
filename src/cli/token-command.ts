// `clove token mint`: prints a new token for a service account, and the lines with its hash for the accounts file.

import type { Command } from 'commander'
import { CloveError } from '../model/errors.js'
import { mintToken } from '../server/access/tokens.js'

function runMint(id: string | undefined): void {
  if (id?.trim() === '') throw new CloveError('invalid_argument', '--id cannot be empty')
  const { token, hash } = mintToken()
  console.log(`${token}

# The token above is shown only now. Add these lines under \`token:\` in its service account:
  - id: ${JSON.stringify(id ?? `token-${hash.slice(0, 8)}`)}
    hash: "${hash}"`)
}

export function addTokenCommand(program: Command): void {
  program
    .command('token')
    .description('Work with the tokens of service accounts')
    .command('mint')
    .description('Print a new token, and the lines with its hash for the accounts file')
    .option('--id <id>', 'the name of the token in the accounts file and the audit log')
    .action(({ id }: { id?: string }): void => runMint(id))
}
