import { requireName, TYPE_NAME } from '../../../model/names.js'
import { invalid } from '../../../model/options.js'
import { printable } from '../../../schema/source.js'
import type { Declared } from './ast.js'
import { type Expanded, expandPolicy } from './expand.js'
import type { PolicySource } from './files.js'
import { parsePolicy } from './parse.js'
import { schemaOf } from './generate-schema.js'
import { faultsOf } from './validate.js'

const MAX_REPORTED = 100
const MAX_FAULT_CHARACTERS = 500

export interface PolicyOptions {
  /** The prefix of every type. Default `infratographer`; empty for none. */
  readonly namespace?: string
  /** What a type means that leaves out `inheritallactions`. Default false; files from before that key need true. */
  readonly inheritAllActions?: boolean
}

export interface Policy extends Expanded {
  readonly declared: Declared
  /** The namespace with its slash, or nothing. */
  readonly prefix: string
  readonly schema: string
}

function warnOfOlderFile({ types }: Declared): void {
  const heirs = [...types.values()].filter(({ inheritsFrom }) => inheritsFrom.length > 0)
  if (heirs.some(({ inheritsAllActions }) => inheritsAllActions !== undefined)) return
  heirs[0]?.at.warn(
    'no type sets `inheritallactions`, so actions are not inherited; for a file older than that key, use --inherit-all-actions',
  )
}

export function buildPolicy(
  sources: readonly PolicySource[],
  options: PolicyOptions,
  warn: (text: string) => void,
): Policy {
  const { namespace = 'infratographer', inheritAllActions = false } = options
  if (namespace !== '') requireName(TYPE_NAME, 'namespace', namespace)
  const warned = new Set<string>()
  const declared = parsePolicy(sources, (text) => {
    // An anchor repeats what it holds.
    if (warned.size < MAX_REPORTED && warned.size < warned.add(text).size) warn(text)
  })
  if (declared.types.size === 0) throw invalid('the policy has no `resourcetypes`')
  if (!inheritAllActions) warnOfOlderFile(declared)
  const expanded = expandPolicy(declared)
  const faults = new Set<string>()
  for (const [at, cause] of faultsOf(declared, expanded)) {
    if (faults.add(at.error(printable(cause.slice(0, MAX_FAULT_CHARACTERS))).message).size === MAX_REPORTED) break
  }
  if (faults.size > 0) throw invalid([...faults].join('\n'))
  const prefix = namespace && `${namespace}/`
  return {
    ...expanded,
    declared,
    prefix,
    schema: schemaOf(expanded, { prefix, inheritAllActions: inheritAllActions === true }),
  }
}
