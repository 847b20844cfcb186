import type { Command } from 'commander'
import type { Flags, Variable } from '../flags/table.js'
import { addTool } from '../command/client-command.js'
import { KUBE_FLAGS } from './flags.js'

const SAME_AS = {
  'spicedb-token': 'token',
  'spicedb-ca-path': 'certificate-path',
  'spicedb-insecure': 'insecure',
  'spicedb-skip-verify-ca': 'no-verify-ca',
} as const

/** spicedb-kubeapi-proxy's flags for its database, as Clove's own. */
async function translated({ values, given }: Flags<typeof KUBE_FLAGS>): Promise<Map<string, Variable>> {
  const settings = new Map<string, Variable>()
  for (const [theirs, ours] of Object.entries(SAME_AS) as [keyof typeof SAME_AS, string][])
    if (given.has(theirs)) settings.set(ours, { key: `--${theirs}`, value: String(values[theirs]) })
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
  addTool(command, KUBE_FLAGS, async () => (await import('./run.js')).runKubeProxy, translated)
}
