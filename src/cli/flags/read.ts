// `--json` and the consistency flags, which the `permission` and `relationship` commands share.

import { flag } from './table.js'
import { SWITCH, TEXT } from './types.js'

export const JSON_FLAG = { json: flag(SWITCH, 'false', "Print only the server's replies, as JSON") }

export const READ_FLAGS = {
  ...JSON_FLAG,
  'consistency-full': flag(SWITCH, 'false', 'Read the newest revision'),
  'consistency-at-least': flag(TEXT, '', 'Read a revision at least as new as this ZedToken'),
  'consistency-at-exactly': flag(TEXT, '', 'Read the revision of this ZedToken'),
  'consistency-min-latency': flag(SWITCH, 'false', 'Read the revision that is quickest, as is done by default'),
  revision: flag(TEXT, '', 'The older name of --consistency-at-least'),
}
