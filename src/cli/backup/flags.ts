// The flags of the `clove backup` commands.

import { flag } from '../flags/table.js'
import { DURATION_MS, listOf, oneOf, SWITCH, TEXT, wholeNumber } from '../flags/types.js'

export const PREFIX_FLAGS = {
  'prefix-filter': flag(TEXT, '', 'Keep only the definitions under this prefix, and the relationships between them'),
  'prefix-replacements': flag(listOf('old=new'), '', 'Move definitions and caveats to another prefix, or to none'),
  'rewrite-legacy': flag(SWITCH, 'false', 'Accepted for zed; it has no effect'),
}

export const CREATE_FLAGS = {
  'page-limit': flag(wholeNumber(0), '0', "Relationships in a page of the export; 0 is the server's default"),
  ...PREFIX_FLAGS,
}

export const RESTORE_FLAGS = {
  'batch-size': flag(wholeNumber(1), '1000', 'Relationships in a message'),
  'batches-per-transaction': flag(wholeNumber(1), '10', 'Messages in a transaction'),
  'conflict-strategy': flag(oneOf(['fail', 'skip', 'touch']), 'fail', 'What to do with a relationship that exists'),
  'disable-retries': flag(SWITCH, 'false', 'Stop at the first transient failure'),
  'request-timeout': flag(DURATION_MS, '30s', 'How long a write may take when a transaction is sent again in parts'),
  ...PREFIX_FLAGS,
}

export const REDACT_FLAGS = {
  'redact-definitions': flag(SWITCH, 'true', 'Replace the names of definitions and caveats'),
  'redact-relations': flag(SWITCH, 'true', 'Replace the names of relations and permissions'),
  'redact-object-ids': flag(SWITCH, 'true', 'Replace object ids'),
  'print-redacted-object-ids': flag(SWITCH, 'false', 'Print each id with its replacement'),
}
