// `clove schema format`: lays out schema files, and prints them, rewrites them, or lists those that would change.

import { replaceFile } from '../../files/replace-file.js'
import { fileError } from '../../model/decode-text.js'
import { CloveError } from '../../model/errors.js'
import { formatSchemaFile } from '../../schema/print/format-file.js'
import type { Invocation } from '../command/client-command.js'
import { escapeControlCharacters } from '../terminal/escape.js'
import { print } from '../terminal/output.js'
import type { FORMAT_FLAGS } from './flags.js'
import { printSchema, readSchemaInput } from './input-output.js'

export async function runFormat({ flags, operands }: Invocation<typeof FORMAT_FLAGS>): Promise<void> {
  const { write, check } = flags.values
  if (write && check) throw new CloveError('invalid_argument', 'give --write or --check, not both')
  if (write && (operands.length === 0 || operands.includes('-'))) {
    throw new CloveError('invalid_argument', '--write needs files, not standard input')
  }
  if (!write && !check && operands.length > 1) {
    throw new CloveError('invalid_argument', 'several files need --write or --check')
  }
  // All files are formatted before any is written, so that a syntax error in one leaves every file as it was.
  const changed: { path: string; text: string }[] = []
  for (const path of operands.length > 0 ? operands : [undefined]) {
    if (path && /\.ya?ml$/i.test(path)) throw fileError(path, 'only a bare schema can be formatted, not YAML')
    const source = await readSchemaInput(path)
    const text = formatSchemaFile(source)
    if (!write && !check) return text === '' ? undefined : printSchema(text.slice(0, -1))
    if (text !== source.text) changed.push({ path: path ?? source.name, text })
  }
  if (check && changed.length > 0) process.exitCode = 1
  if (write) for (const { path, text } of changed) replaceFile(path, text)
  await print(...changed.map(({ path }) => escapeControlCharacters(path)))
}
