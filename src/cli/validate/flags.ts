// The flags of `clove validate` and `clove import`.

import { flag } from '../flags/table.js'
import { oneOf, SWITCH, wholeNumber } from '../flags/types.js'
import { DEFINITION_PREFIX_FLAGS } from '../schema/flags.js'

const FILE_TYPE = oneOf(['zed', 'yaml'])
const OPTIONAL_FILE_TYPE = {
  ...FILE_TYPE,
  parse: (values: readonly string[]) => (values.at(-1) ? FILE_TYPE.parse(values) : undefined),
}

export const VALIDATE_FLAGS = {
  'fail-on-warn': flag(SWITCH, 'false', 'Exit with 1 if there is a warning'),
  type: flag(OPTIONAL_FILE_TYPE, '', 'Read the files as bare schemas or as validation files, whatever their names'),
  'force-color': flag(SWITCH, 'false', 'Use colour even if the output is not a terminal'),
}

export const IMPORT_FLAGS = {
  schema: flag(SWITCH, 'true', 'Write the schema'),
  relationships: flag(SWITCH, 'true', 'Write the relationships'),
  ...DEFINITION_PREFIX_FLAGS,
  'batch-size': flag(wholeNumber(1), '1000', 'Relationships in each write'),
  workers: flag(wholeNumber(1, 100), '1', 'Writes at a time'),
}
