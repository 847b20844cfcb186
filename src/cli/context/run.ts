// `clove context set`, `use`, `remove` and `list`. The contexts are stored by src/files/contexts-file.ts.

import { type Context, readContexts, removeContext, saveContext, setCurrentContext } from '../../files/contexts-file.js'
import { CloveError, quote } from '../../model/errors.js'
import type { Invocation } from '../command/client-command.js'
import { currentContextName, tlsSettingsFromFlags, validateServer } from '../connection/resolve.js'
import { escapeControlCharacters } from '../terminal/escape.js'
import { print } from '../terminal/output.js'
import type { LIST_FLAGS } from './flags.js'

const CONTEXT_NAME = /^[^\p{C}\p{Zl}\p{Zp}]{1,200}$/u

export async function runSet(invocation: Invocation): Promise<void> {
  const [name, endpoint, token] = invocation.operands
  if (!CONTEXT_NAME.test(name))
    throw new CloveError('invalid_argument', `invalid name ${quote(name)}: it must be 1 to 200 printable characters`)
  const context = { name, endpoint, token: token.trim(), ...tlsSettingsFromFlags(invocation) }
  validateServer(context)
  await saveContext(context)
  if (invocation.flags.values.proxy) invocation.logger.warn('a context keeps no proxy: pass --proxy or set ZED_PROXY')
}

export async function runUse({ operands: [name] }: Invocation): Promise<void> {
  if (name !== undefined) return setCurrentContext(name)
  const current = currentContextName()
  if (current === undefined) throw new CloveError('not_found', 'no context is current; `clove context set` makes one')
  await print(escapeControlCharacters(current))
}

export function runRemove({ operands: [name] }: Invocation): Promise<void> {
  return removeContext(name)
}

function describeTls({ insecure, noVerifyCa, certificates }: Context): string {
  return insecure ? 'insecure' : noVerifyCa ? 'no-verify-ca' : certificates ? 'custom' : 'system'
}

export async function runList({ flags }: Invocation<typeof LIST_FLAGS>): Promise<void> {
  const { current, contexts } = readContexts()
  const formatToken = (token: string): string =>
    flags.values['reveal-tokens'] ? token : `${token.slice(0, token.replace(/_+$/, '').lastIndexOf('_') + 1)}<redacted>`
  const rows = [
    ['CURRENT', 'NAME', 'ENDPOINT', 'TOKEN', 'TLS CERT'],
    ...contexts.map((each) =>
      [each.name === current ? '✓' : '', each.name, each.endpoint, formatToken(each.token), describeTls(each)].map(
        escapeControlCharacters,
      ),
    ),
  ]
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column].length)))
  await print(
    ...rows.map((row) =>
      row
        .map((cell, column) => cell.padEnd(widths[column]))
        .join('  ')
        .trimEnd(),
    ),
  )
}
