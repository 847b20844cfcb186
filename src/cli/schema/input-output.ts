// Reads the schema that an operand names, from a file or from standard input, and prints a schema.

import { readImport, readSchemaFile } from '../../files/schema-file.js'
import { readAtMost } from '../../files/url.js'
import { readValidationFile } from '../../files/validation-file.js'
import { decodeText, fileError } from '../../model/decode-text.js'
import { CloveError, messageOf } from '../../model/errors.js'
import { compileSources } from '../../schema/compile.js'
import { MAX_SCHEMA_BYTES } from '../../schema/limits.js'
import type { Schema } from '../../schema/schema.js'
import { type Source, toPrintable } from '../../schema/source.js'
import { print } from '../terminal/output.js'

const STANDARD_INPUT = 'standard input'

/** Reads a bare schema from a file, or from standard input if the path is missing or `-`. */
export async function readSchemaInput(path: string | undefined): Promise<Source> {
  if (path !== undefined && path !== '-') return readSchemaFile(path)
  if (path === undefined && process.stdin.isTTY) throw new CloveError('invalid_argument', 'name a file, or pipe one in')
  // The input may be UTF-16, which takes up to twice as many bytes.
  const bytes = await readAtMost(process.stdin, 2 * MAX_SCHEMA_BYTES).catch((error: unknown) => {
    throw fileError(STANDARD_INPUT, `cannot read it: ${messageOf(error)}`)
  })
  return { name: STANDARD_INPUT, text: decodeText(bytes, STANDARD_INPUT) }
}

/** Reads a bare schema, or the schema of a validation file. */
export async function readSchemaSource(path: string): Promise<Source> {
  const source = path === '-' ? await readSchemaInput(path) : readValidationFile(path).schema
  if (!source) throw fileError(path, 'it has no `schema` or `schemaFile`')
  return source
}

export async function loadSchema(path: string): Promise<Schema> {
  return compileSources([await readSchemaSource(path)], readImport)
}

/**
 * A schema's comments can hold anything, so on a terminal control characters other than tabs and line ends are escaped.
 */
export function printSchema(text: string): Promise<void> {
  return print(process.stdout.isTTY ? text.replace(/[^\t\n]+/g, toPrintable) : text)
}
