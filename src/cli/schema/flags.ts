// The flags of the `clove schema` commands.

import { flag } from '../flags/table.js'
import { PATH, SWITCH, TEXT } from '../flags/types.js'

export const DEFINITION_PREFIX_FLAGS = {
  'schema-definition-prefix': flag(TEXT, '', 'Put this prefix on every type and caveat that has none'),
}
export const READ_SCHEMA_FLAGS = { json: flag(SWITCH, 'false', 'Print the response as JSON') }
export const WRITE_SCHEMA_FLAGS = { ...DEFINITION_PREFIX_FLAGS, ...READ_SCHEMA_FLAGS }
export const OUT_FLAGS = { out: flag(PATH, '', 'Write to this file, not to standard output') }
export const TYPES_FLAGS = { ...OUT_FLAGS, name: flag(TEXT, 'Schema', 'The name of the exported type') }
export const FORMAT_FLAGS = {
  write: flag(SWITCH, 'false', 'Change the files in place'),
  check: flag(SWITCH, 'false', 'List the files that would change, and exit with 1 if there are any'),
}
