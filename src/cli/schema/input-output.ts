import { randomUUID } from 'node:crypto'
import { chmodSync, realpathSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { readImport, readSchemaFile } from '../../files/schema-file.js'
import { readAtMost } from '../../files/url.js'
import { readValidationFile } from '../../files/validation-file.js'
import { decodeText, fileError } from '../../model/decode-text.js'
import { CloveError, messageOf } from '../../model/errors.js'
import { compileSources } from '../../schema/compile.js'
import { MOST_SCHEMA_BYTES } from '../../schema/limits.js'
import type { Schema } from '../../schema/schema.js'
import { printable, type Source } from '../../schema/source.js'
import { print } from '../terminal/output.js'

const STANDARD_INPUT = 'standard input'

/** A bare schema from a file, or with no path or `-` from standard input. */
export async function readSchemaInput(path: string | undefined): Promise<Source> {
  if (path !== undefined && path !== '-') return readSchemaFile(path)
  if (path === undefined && process.stdin.isTTY) throw new CloveError('invalid_argument', 'name a file, or pipe one in')
  // UTF-16 takes up to twice the room.
  const bytes = await readAtMost(process.stdin, 2 * MOST_SCHEMA_BYTES).catch((error: unknown) => {
    throw fileError(STANDARD_INPUT, `cannot read it: ${messageOf(error)}`)
  })
  return { name: STANDARD_INPUT, text: decodeText(bytes, STANDARD_INPUT) }
}

/** A bare schema, or the schema of a validation file. */
export async function schemaSourceOf(path: string): Promise<Source> {
  const source = path === '-' ? await readSchemaInput(path) : readValidationFile(path).schema
  if (!source) throw fileError(path, 'it has no `schema` or `schemaFile`')
  return source
}

export async function schemaOf(path: string): Promise<Schema> {
  return compileSources([await schemaSourceOf(path)], readImport)
}

/** Comments can hold anything, so a terminal gets no control character but tabs and line ends. */
export function printSchema(text: string): Promise<void> {
  return print(process.stdout.isTTY ? text.replace(/[^\t\n]+/g, printable) : text)
}

/** A failure leaves the old file as it was. */
export function replaceFile(path: string, text: string): void {
  let temporary: string | undefined
  try {
    const existing = statSync(path, { throwIfNoEntry: false })
    // Such as /dev/stdout, which must not be replaced.
    if (existing && !existing.isFile()) {
      writeFileSync(path, text)
      return
    }
    const target = existing ? realpathSync(path) : path
    temporary = `${target}.${randomUUID()}.tmp`
    writeFileSync(temporary, text, { flush: true })
    if (existing) chmodSync(temporary, existing.mode)
    renameSync(temporary, target)
  } catch (error) {
    if (temporary) rmSync(temporary, { force: true })
    throw fileError(path, `cannot write it: ${messageOf(error).split(',', 1)[0]}`)
  }
}
