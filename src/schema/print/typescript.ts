// Generates the TypeScript type of a schema, for `clove schema types`. With that type, the compiler checks the names
// and caveat contexts in calls to the library.

import type { ParameterType, ScalarTypeName } from '../../caveat/parameter-type.js'
import { CloveError, quote } from '../../model/errors.js'
import type { CaveatDefinition, Definition, Schema } from '../schema.js'
import { sortedValues } from './format.js'

/** The numeric types leave out `string` on purpose, so that passing the wrong value is a compile error. */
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

/** Returns a module that exports one type, for `open<Schema>()` and `connect<Schema>()`. The module imports nothing. */
export function formatTypeScript(schema: Schema, name: string): string {
  // Requiring a capital letter rules out TypeScript's reserved words, which are all in lower case.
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
  // Linters reject the type `{}`, and it would accept almost any value.
  if (lines.length === 0) return [`${head} { [none in never]: never }`]
  return [`${head} {`, ...lines.map((line) => `  ${line}`), '}']
}

const formatPropertyKey = (name: string): string => (/^[a-zA-Z_]\w*$/.test(name) ? name : `'${name}'`)
const formatUnion = (names: readonly string[]): string =>
  [...new Set(names)].map((name) => `'${name}'`).join(' | ') || 'never'

function definitionLines({ name, members }: Definition): string[] {
  const all = [...members.values()]
  const relations = all
    .filter((member) => member.kind === 'relation')
    .map(({ name, allowed }) => `${name.text}: ${formatUnion(allowed.map(({ type }) => type.text))}`)
  const permissions = all.filter(({ kind }) => kind === 'permission').map((member) => member.name.text)
  return block(`${formatPropertyKey(name)}:`, [
    ...block('relations:', relations),
    `permissions: ${formatUnion(permissions)}`,
  ])
}

function caveatLines({ name, caveat }: CaveatDefinition): string[] {
  const parameters = [...caveat.parameters].map(([key, type]) => `${formatPropertyKey(key)}: ${toTypeScriptType(type)}`)
  return block(`${formatPropertyKey(name)}:`, parameters)
}

function toTypeScriptType(type: ParameterType): string {
  if (!('of' in type)) return SCALARS[type.name]
  const item = toTypeScriptType(type.of)
  if (type.name === 'map') return `{ readonly [key: string]: ${item} }`
  return `readonly ${/^\w+$/.test(item) ? item : `(${item})`}[]`
}
