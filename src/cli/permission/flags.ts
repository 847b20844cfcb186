// The flags of the `clove permission` commands.

import { READ_FLAGS } from '../flags/read.js'
import { flag } from '../flags/table.js'
import { listOf, repeated, SWITCH, TEXT, wholeNumber } from '../flags/types.js'

export const QUERY_FLAGS = {
  ...READ_FLAGS,
  'caveat-context': flag(TEXT, '', "Values for caveats' parameters, as a JSON object"),
  assuming: flag(repeated('relationship'), '', 'Answer as if this relationship were stored; repeatable (Clove only)'),
}

export const BULK_FLAGS = {
  ...QUERY_FLAGS,
  explain: flag(SWITCH, 'false', 'Show how the answer was reached'),
  schema: flag(SWITCH, 'false', 'Show the schema that was used'),
}

export const CHECK_FLAGS = {
  ...BULK_FLAGS,
  'error-on-no-permission': flag(SWITCH, 'false', 'Exit with 1 unless the answer is `true`'),
}

export const LOOKUP_RESOURCES_FLAGS = {
  ...QUERY_FLAGS,
  within: flag(TEXT, '', 'Only this object, as type:id, and what lies under it (Clove only)'),
  via: flag(listOf('relation'), '', "The relations that lead up to --within; by default those of the schema's arrows"),
  'page-limit': flag(wholeNumber(0), '0', 'How many to ask for in each call; 0 is all'),
  cursor: flag(TEXT, '', 'Go on from where an earlier run with the same arguments stopped'),
  'show-cursor': flag(SWITCH, 'true', 'End with the cursor of the last result'),
  debug: flag(SWITCH, 'false', 'If the lookup fails because of a cycle, name its members'),
}
