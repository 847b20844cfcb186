// `clove schema compile` and `types`, which generate text from a schema file: the schema with its imports and partials
// resolved, or TypeScript types.

import { existsSync, statSync } from 'node:fs'
import { replaceFile } from '../../files/replace-file.js'
import { readImport } from '../../files/schema-file.js'
import { fileError } from '../../model/decode-text.js'
import { flattenSchema } from '../../schema/print/flatten.js'
import { formatTypeScript } from '../../schema/print/typescript.js'
import type { Invocation } from '../command/client-command.js'
import type { OUT_FLAGS, TYPES_FLAGS } from './flags.js'
import { loadSchema, printSchema, readSchemaSource } from './input-output.js'

export async function runCompile(invocation: Invocation<typeof OUT_FLAGS>): Promise<void> {
  await writeOutput(invocation, flattenSchema(await readSchemaSource(invocation.operands[0]), readImport))
}

export async function runTypes(invocation: Invocation<typeof TYPES_FLAGS>): Promise<void> {
  await writeOutput(
    invocation,
    formatTypeScript(await loadSchema(invocation.operands[0]), invocation.flags.values.name),
  )
}

async function writeOutput({ flags, operands: [input] }: Invocation<typeof OUT_FLAGS>, text: string): Promise<void> {
  const { out } = flags.values
  if (out === '' || out === '-') return printSchema(text)
  if (isSameFile(input, out)) throw fileError(out, 'it is the input, which --out would overwrite')
  replaceFile(out, `${text}\n`)
}

function isSameFile(...paths: readonly [string, string]): boolean {
  if (!paths.every((path) => existsSync(path))) return false
  const [a, b] = paths.map((path) => statSync(path, { bigint: true }))
  return a.dev === b.dev && a.ino === b.ino
}
