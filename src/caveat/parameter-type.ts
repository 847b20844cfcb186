export const SCALAR_TYPES = [
  'any',
  'bool',
  'string',
  'int',
  'uint',
  'double',
  'bytes',
  'duration',
  'timestamp',
  'ipaddress',
] as const

export type ScalarTypeName = (typeof SCALAR_TYPES)[number]

export type ParameterType =
  { readonly name: ScalarTypeName } | { readonly name: 'list' | 'map'; readonly of: ParameterType }

export function formatParameterType(type: ParameterType): string {
  return 'of' in type ? `${type.name}<${formatParameterType(type.of)}>` : type.name
}

export function hasUint(type: ParameterType): boolean {
  return 'of' in type ? hasUint(type.of) : type.name === 'uint'
}
