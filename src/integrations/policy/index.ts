// The entry point `clovedb/policy`, which compiles role policies to schemas. Everything exported here is public API,
// and must stay compatible.

import { requireKnownKeys } from '../../model/options.js'
import { buildPolicy, type PolicyOptions } from './compiler/build.js'
import { formatDiagram } from './compiler/diagram.js'
import { type PolicySource, readPolicyFiles } from './compiler/files.js'

export type { PolicyOptions, PolicySource }

export interface CompiledPolicy {
  /** The schema, in SpiceDB's schema language. The same policy always produces the same text. */
  readonly schema: string
  /** A Mermaid diagram. */
  readonly diagram: string
  /** Each warning names its file and line. */
  readonly warnings: readonly string[]
}

/** Compiles YAML text. For an invalid policy, it throws a `CloveError` whose message has a line for each error. */
export function compilePolicy(yaml: string | readonly PolicySource[], options: PolicyOptions = {}): CompiledPolicy {
  requireKnownKeys(options, 'the options', ['namespace', 'inheritAllActions'])
  const warnings: string[] = []
  const sources = typeof yaml === 'string' ? [{ name: 'policy', text: yaml }] : yaml
  const { schema, declared } = buildPolicy(sources, options, (warning) => warnings.push(warning))
  return { schema, diagram: formatDiagram(declared), warnings }
}

/** Compiles files, and the YAML files under directories. */
export function loadPolicy(paths: string | readonly string[], options?: PolicyOptions): CompiledPolicy {
  return compilePolicy(readPolicyFiles([paths].flat()), options)
}
