// Runs the policy compiler. It parses the YAML (parse.ts), expands unions and the `rbac` section (expand.ts), checks
// the result (validate.ts), and generates the schema (generate-schema.ts).

import { invalidArgumentError } from '../../../model/errors.js'
import { requireName, TYPE_NAME } from '../../../model/names.js'
import { toPrintable } from '../../../schema/source.js'
import type { DeclaredPolicy } from './ast.js'
import { type ExpandedPolicy, expandPolicy } from './expand.js'
import type { PolicySource } from './files.js'
import { generateSchema } from './generate-schema.js'
import { parsePolicy } from './parse.js'
import { checkPolicy } from './validate.js'

const MAX_DIAGNOSTICS = 100
const MAX_MESSAGE_CHARACTERS = 500

export interface PolicyOptions {
  /** The prefix of every type. The default is `infratographer`, and an empty string means no prefix. */
  readonly namespace?: string
  /**
   * The value of `inheritallactions` for a type that leaves it out. The default is false. Files written before that key
   * existed need true.
   */
  readonly inheritAllActions?: boolean
}

export interface Policy extends ExpandedPolicy {
  readonly declared: DeclaredPolicy
  /** The namespace followed by a slash, or an empty string. */
  readonly prefix: string
  readonly schema: string
}

function warnIfInheritanceUnset({ types }: DeclaredPolicy): void {
  const inheritingTypes = [...types.values()].filter(({ inheritsFrom }) => inheritsFrom.length > 0)
  if (inheritingTypes.some(({ inheritsAllActions }) => inheritsAllActions !== undefined)) return
  inheritingTypes[0]?.at.warn(
    'no type sets `inheritallactions`, so actions are not inherited; for a file older than that key, use --inherit-all-actions',
  )
}

/** Throws one `invalid_argument` error that lists the validation errors, up to `MAX_DIAGNOSTICS` of them. */
export function buildPolicy(
  sources: readonly PolicySource[],
  options: PolicyOptions,
  warn: (text: string) => void,
): Policy {
  const { namespace = 'infratographer', inheritAllActions = false } = options
  if (namespace !== '') requireName(TYPE_NAME, 'namespace', namespace)
  const warned = new Set<string>()
  const declared = parsePolicy(sources, (text) => {
    // A YAML anchor is parsed once for each alias, so the same warning may come several times.
    if (warned.size < MAX_DIAGNOSTICS && warned.size < warned.add(text).size) warn(text)
  })
  if (declared.types.size === 0) throw invalidArgumentError('the policy has no `resourcetypes`')
  if (!inheritAllActions) warnIfInheritanceUnset(declared)
  const expanded = expandPolicy(declared)
  const messages = new Set<string>()
  for (const [at, cause] of checkPolicy(declared, expanded)) {
    if (messages.add(at.error(toPrintable(cause.slice(0, MAX_MESSAGE_CHARACTERS))).message).size === MAX_DIAGNOSTICS)
      break
  }
  if (messages.size > 0) throw invalidArgumentError([...messages].join('\n'))
  const prefix = namespace && `${namespace}/`
  return {
    ...expanded,
    declared,
    prefix,
    schema: generateSchema(expanded, { prefix, inheritAllActions: inheritAllActions === true }),
  }
}
