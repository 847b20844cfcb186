// `clove validate`: checks schemas and validation files without a server, and stops at the first file that has an
// error.

import { openFileOrUrl } from '../../files/validation-file.js'
import { validate } from '../../validate/validate.js'
import type { Invocation } from '../command/client-command.js'
import { escapeControlCharacters } from '../terminal/escape.js'
import { ignoreBrokenPipe, print } from '../terminal/output.js'
import type { VALIDATE_FLAGS } from './flags.js'
import { reportLines } from './report.js'

export async function runValidate({ flags: { values }, operands }: Invocation<typeof VALIDATE_FLAGS>): Promise<void> {
  const colored = values['force-color'] || (process.stdout.isTTY && process.stdout.hasColors())
  // The exit status must report the result, even under `| head`.
  ignoreBrokenPipe()
  const hasSeveralFiles = operands.length > 1
  for (const location of operands) {
    const input = await openFileOrUrl(location, values.type)
    const { source } = input
    const report = validate(source, input)
    if (report.errors.length > 0 || (values['fail-on-warn'] && report.warnings.length > 0)) process.exitCode = 1
    if (hasSeveralFiles) await print(escapeControlCharacters(location.includes('://') ? source.name : location))
    await print(...reportLines(report, source.name, colored))
    if (report.errors.length > 0) return
  }
  if (hasSeveralFiles) await print(`total files: ${operands.length}, successfully validated files: ${operands.length}`)
}
