// The flags of the `clove relationship` commands.

import { JSON_FLAG, READ_FLAGS } from '../flags/read.js'
import { flag } from '../flags/table.js'
import { listOf, SWITCH, TEXT, wholeNumber } from '../flags/types.js'

export const WRITE_FLAGS = {
  ...JSON_FLAG,
  caveat: flag(TEXT, '', 'The caveat of each relationship, as name or name:{json}'),
  'expiration-time': flag(TEXT, '', 'When each relationship expires, such as 2030-01-02T03:04:05Z'),
  'batch-size': { ...flag(wholeNumber(1), '100', 'How many lines of standard input to write at once'), short: 'b' },
}

export const SUBJECT_FILTER_FLAG = { 'subject-filter': flag(TEXT, '', 'The subject, in place of the third argument') }

export const READ_RELATIONSHIPS_FLAGS = {
  ...READ_FLAGS,
  ...SUBJECT_FILTER_FLAG,
  'page-limit': flag(wholeNumber(0), '100', 'How many to ask for in each call; 0 is all'),
  limit: flag(wholeNumber(0), '0', 'How many to print; 0 is all'),
  cursor: flag(TEXT, '', 'Go on from where an earlier run with the same arguments stopped'),
  'show-cursor': flag(SWITCH, 'false', 'End with the cursor of the last result'),
}

export const BULK_DELETE_FLAGS = {
  ...JSON_FLAG,
  ...SUBJECT_FILTER_FLAG,
  'optional-limit': flag(wholeNumber(0), '1000', 'The most to delete in one transaction; 0 is no limit'),
  force: flag(SWITCH, 'false', 'If more match than the limit, delete them in several transactions'),
}

export const WATCH_FLAGS = {
  ...JSON_FLAG,
  object_types: flag(listOf('type'), '', 'Only these resource types'),
  revision: flag(TEXT, '', 'Start after this ZedToken, rather than now'),
  filter: flag(listOf('filter'), '', 'Only what matches type[:id][#relation][@type[:id][#relation]]'),
  timestamp: flag(SWITCH, 'false', 'Start each line with the time at which it came'),
}
