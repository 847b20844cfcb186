// The types that a caveat's parameter can be declared with in a schema, such as `int` and `list<string>`.
//
// To add a type:
//
// - List it in `SCALAR_TYPES`. The schema parser then accepts it, and the type checker treats it as the CEL type of the
//   same name (`toCelType` in type-check.ts).
// - Convert it from JSON in from-json.ts, and describe the form that it must have in parameter-reader.ts.
// - Give it a TypeScript type in src/schema/print/typescript.ts.
// - If CEL has no such type, add its value in src/cel/values.ts (`Value` and `typeName`), its equality in
//   src/cel/stdlib/equality.ts, and its functions as src/cel/README.md describes. `ipaddress` is an example.
// - List it in docs/caveats.md and docs/schema-tools.md.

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
