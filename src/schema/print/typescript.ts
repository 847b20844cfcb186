import type { ParameterType, ScalarTypeName } from '../../caveat/parameter-type.js'
import { CloveError, quote } from '../../model/errors.js'
import { sortedValues } from './format.js'
import type { CaveatDefinition, Definition, Schema } from '../schema.js'

/** Text is left out where a number will do, so that passing the wrong thing is an error. */
const SCALARS: Readonly<Record<ScalarTypeName, string>> = {
  any: 'unknown',
  bool: 'boolean',
  string: 'string',
  int: 'number | bigint',
  uint: 'number | bigint',
  double: 'number',
  bytes: 'Uint8Array | string',
  duration: 'string',
  timestamp: 'Date | string',
  ipaddress: 'string',
}

/** A module with one type, for `open<Schema>()` and `connect<Schema>()`. It imports nothing. */
export function formatTypeScript(schema: Schema, name: string): string {
  // Every reserved word is in lower case.
  if (!/^[A-Z][\w$]*$/.test(name) || ['Date', 'Uint8Array'].includes(name)) {
    throw new CloveError('invalid_argument', `${quote(name)} cannot name the type; use a name such as \`AppSchema\``)
  }
  return [
    '// Written by `clove schema types`. Change the schema, not this file.',
    '',
    ...block(`export type ${name} =`, [
      ...block('definitions:', sortedValues(schema.definitions).flatMap(definitionLines)),
      ...block('caveats:', sortedValues(schema.caveats).flatMap(caveatLines)),
    ]),
  ].join('\n')
}

function block(head: string, lines: readonly string[]): string[] {
  // Linters refuse `{}`, which also takes any value.
  if (lines.length === 0) return [`${head} { [none in never]: never }`]
  return [`${head} {`, ...lines.map((line) => `  ${line}`), '}']
}

const keyOf = (name: string): string => (/^[a-zA-Z_]\w*$/.test(name) ? name : `'${name}'`)
const unionOf = (names: readonly string[]): string =>
  [...new Set(names)].map((name) => `'${name}'`).join(' | ') || 'never'

function definitionLines({ name, members }: Definition): string[] {
  const all = [...members.values()]
  const relations = all
    .filter((member) => member.kind === 'relation')
    .map(({ name, allowed }) => `${name.text}: ${unionOf(allowed.map(({ type }) => type.text))}`)
  const permissions = all.filter(({ kind }) => kind === 'permission').map((member) => member.name.text)
  return block(`${keyOf(name)}:`, [...block('relations:', relations), `permissions: ${unionOf(permissions)}`])
}

function caveatLines({ name, caveat }: CaveatDefinition): string[] {
  const parameters = [...caveat.parameters].map(([key, type]) => `${keyOf(key)}: ${typeOf(type)}`)
  return block(`${keyOf(name)}:`, parameters)
}

function typeOf(type: ParameterType): string {
  if (!('of' in type)) return SCALARS[type.name]
  const item = typeOf(type.of)
  if (type.name === 'map') return `{ readonly [key: string]: ${item} }`
  return `readonly ${/^\w+$/.test(item) ? item : `(${item})`}[]`
}
