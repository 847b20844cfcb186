// `clove version`: prints the version of this command and of the server, and on request those of its dependencies.

import { existsSync, readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import type { Command } from 'commander'
import { CloveError } from '../model/errors.js'
import { VERSION } from '../model/version.js'
import { addClientCommand, type Invocation } from './command/client-command.js'
import { flag } from './flags/table.js'
import { SWITCH } from './flags/types.js'
import { escapeControlCharacters } from './terminal/escape.js'

const FLAGS = {
  'include-remote-version': flag(SWITCH, 'true', "Also ask for the server's version"),
  'include-deps': flag(SWITCH, 'false', 'Also list the installed version of each dependency'),
  'skip-release-check': flag(SWITCH, 'false', 'Has no effect, as Clove never looks for a newer release'),
}
const TIMEOUT_MS = 5000

export function addVersionCommand(program: Command): void {
  addClientCommand(
    program.command('version').description("Show this command's version, and the server's"),
    FLAGS,
    async () => runVersion,
  )
}

async function runVersion(invocation: Invocation<typeof FLAGS>): Promise<void> {
  const { print } = await import('./terminal/output.js')
  await print(`client: clove v${VERSION}`)
  if (invocation.flags.values['include-deps']) await print(...dependencyLines())
  const version = invocation.flags.values['include-remote-version'] && (await fetchServerVersion(invocation))
  if (version) await print(`service: ${escapeControlCharacters(version)}`)
}

function dependencyLines(): string[] {
  const readManifest = (path: string | URL): Record<string, string> => JSON.parse(readFileSync(path, 'utf8'))
  const { resolve } = createRequire(import.meta.url)
  return Object.keys(readManifest(new URL('../../package.json', import.meta.url)).dependencies).map((name) => {
    // Many packages do not export their manifest, so it cannot be resolved by name.
    const path = resolve
      .paths(name)
      ?.map((folder) => join(folder, name, 'package.json'))
      .find(existsSync)
    return `\t${name} ${path ? `v${readManifest(path).version}` : '(unknown)'}`
  })
}

/** Returns undefined if no server is configured. */
async function fetchServerVersion(invocation: Invocation): Promise<string | undefined> {
  const { resolveConnection } = await import('./connection/resolve.js')
  const options = await resolveConnection(invocation).catch((error) => {
    if (error.code !== 'unauthenticated' || invocation.flags.given.has('endpoint')) throw error
  })
  if (!options) return undefined
  const { Channel } = await import('../client/remote/channel.js')
  const headers = { ...options.headers, 'io.spicedb.requestversion': '1' }
  const channel = new Channel({ ...options, headers, maxRetries: 0, timeoutMs: TIMEOUT_MS })
  let version: string | undefined
  const onMetadata = (metadata: Readonly<Record<string, unknown>>): void => {
    version ||= metadata['io.spicedb.debug.version']?.toString()
  }
  try {
    await channel.unary('ReadSchema', {}, { onMetadata })
  } catch (error) {
    if (!(error instanceof CloveError)) throw error
    if (!version) invocation.logger.warn({ reason: error.message }, 'the server did not give its version')
  } finally {
    channel.close()
  }
  return version || '(unknown)'
}
