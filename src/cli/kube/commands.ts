// Registers `clove kube-proxy`.

import type { Command } from 'commander'
import { addClientCommand } from '../command/client-command.js'
import type { ParsedFlags, Variable } from '../flags/table.js'
import { KUBE_FLAGS } from './flags.js'

const FLAG_ALIASES = {
  'spicedb-token': 'token',
  'spicedb-ca-path': 'certificate-path',
  'spicedb-insecure': 'insecure',
  'spicedb-skip-verify-ca': 'no-verify-ca',
} as const

/** Translates spicedb-kubeapi-proxy's `--spicedb-*` flags into values for Clove's own. */
async function translateSpiceDBFlags({
  values,
  given,
}: ParsedFlags<typeof KUBE_FLAGS>): Promise<Map<string, Variable>> {
  const settings = new Map<string, Variable>()
  for (const [alias, name] of Object.entries(FLAG_ALIASES) as [keyof typeof FLAG_ALIASES, string][])
    if (given.has(alias)) settings.set(name, { key: `--${alias}`, value: String(values[alias]) })
  if (!given.has('spicedb-endpoint')) return settings
  const [key, value] = ['--spicedb-endpoint', values['spicedb-endpoint']]
  const file = /^embedded:\/\/(.*)$/.exec(value)?.[1]
  if (file === undefined) return settings.set('endpoint', { key, value })
  return file
    ? settings.set('bootstrap-file', { key, value: file })
    : settings.set('datastore', { key, value: 'memory' })
}

export function addKubeCommand(program: Command): void {
  const command = program.command('kube-proxy').description('Authorize the Kubernetes API by relationships')
  addClientCommand(command, KUBE_FLAGS, async () => (await import('./run.js')).runKubeProxy, translateSpiceDBFlags)
}
