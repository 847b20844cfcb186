// Registers `clove policy` and its subcommands. Each also takes permissions-api's settings (see settings.ts).

import type { Command } from 'commander'
import { addClientCommand, type Invocation } from '../command/client-command.js'
import type { ParsedFlags } from '../flags/table.js'
import {
  APPLY_FLAGS,
  CREATE_ROLE_FLAGS,
  DIAGRAM_FLAGS,
  POLICY_FLAGS,
  SCHEMA_FLAGS,
  SERVE_POLICY_FLAGS,
  WORKER_FLAGS,
} from './flags.js'

export function addPolicyCommands(program: Command): void {
  const policy = program.command('policy').description('Role policies: compile them, and serve their roles')

  function add<Table extends typeof POLICY_FLAGS>(
    name: string,
    description: string,
    table: Table,
    load: () => Promise<(invocation: Invocation<Table>) => Promise<void>>,
  ): Command {
    const command = policy.command(name).description(description).argument('[path...]', 'Policy files or directories')
    return addClientCommand(command, table, load, async (flags, logger) =>
      (await import('./settings.js')).readPermissionsApiSettings(
        (flags as ParsedFlags<typeof POLICY_FLAGS>).values.config,
        logger,
      ),
    )
  }

  const compiler = () => import('./compile.js')
  const service = () => import('./serve.js')
  add('compile', "Print a policy's schema", POLICY_FLAGS, async () => (await compiler()).runCompile)
  add('diagram', 'Print a Mermaid diagram of a policy', DIAGRAM_FLAGS, async () => (await compiler()).runDiagram)
  add(
    'apply',
    "Write a policy's schema, and keep other namespaces",
    APPLY_FLAGS,
    async () => (await compiler()).runApply,
  )
  add('schema', "`apply`, with permissions-api's flags", SCHEMA_FLAGS, async () => (await compiler()).runSchema)
  add('serve', 'Serve the roles API', SERVE_POLICY_FLAGS, async () => (await service()).runServe).alias('server')
  add('worker', 'Write relationships for NATS requests', WORKER_FLAGS, async () => (await service()).runWorker)
  add('create-role', 'Make the first administrator', CREATE_ROLE_FLAGS, async () => (await service()).runCreateRole)
}
