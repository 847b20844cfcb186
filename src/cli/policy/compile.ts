// `clove policy compile`, `diagram`, `apply` and `schema`, and the loading of the policy files that every policy
// command names.

import { applyPolicy } from '../../integrations/policy/apply.js'
import { buildPolicy, type Policy } from '../../integrations/policy/compiler/build.js'
import { formatDiagram } from '../../integrations/policy/compiler/diagram.js'
import { readPolicyFiles } from '../../integrations/policy/compiler/files.js'
import { invalidArgumentError } from '../../model/errors.js'
import type { Invocation } from '../command/client-command.js'
import { print } from '../terminal/output.js'
import type { APPLY_FLAGS, DIAGRAM_FLAGS, POLICY_FLAGS, SCHEMA_FLAGS } from './flags.js'

type PolicyInvocation = Invocation<typeof POLICY_FLAGS>

export function loadPolicy({ flags: { values }, operands, logger }: PolicyInvocation): Policy {
  const paths = operands.length > 0 ? operands : values.policy
  if (paths.length === 0) throw invalidArgumentError('name the policy: one or more YAML files or directories')
  const options = { namespace: values.namespace, inheritAllActions: values['inherit-all-actions'] }
  return buildPolicy(readPolicyFiles(paths), options, (warning) => logger.warn(warning))
}

export const runCompile = (invocation: PolicyInvocation): Promise<void> =>
  print(loadPolicy(invocation).schema.trimEnd())

function printDiagram(invocation: PolicyInvocation, fenced: boolean): Promise<void> {
  const diagram = formatDiagram(loadPolicy(invocation).declared).trimEnd()
  return fenced ? print('```mermaid', diagram, '```') : print(diagram)
}

export function runDiagram(invocation: Invocation<typeof DIAGRAM_FLAGS>): Promise<void> {
  return printDiagram(invocation, invocation.flags.values.markdown)
}

export async function runApply(invocation: Invocation<typeof APPLY_FLAGS>): Promise<void> {
  const policy = loadPolicy(invocation)
  const db = await (await import('../connection/database.js')).openDatabase(invocation)
  const changed = await applyPolicy(db, policy).finally(db.close)
  await print(changed ? 'The schema was written.' : 'The schema was up to date.')
}

export function runSchema(invocation: Invocation<typeof SCHEMA_FLAGS>): Promise<void> {
  const { values } = invocation.flags
  if (values.mermaid || values['mermaid-markdown']) return printDiagram(invocation, values['mermaid-markdown'])
  return values['dry-run'] ? runCompile(invocation) : runApply(invocation)
}
