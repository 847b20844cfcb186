// The flags of `clove sync`.

import { flag } from '../flags/table.js'
import { DURATION_MS, decimal, PATH, SWITCH, TEXT, wholeNumber } from '../flags/types.js'

export const SYNC_FLAGS = {
  'config-path': flag(PATH, '', "The file of queries, in baton-sql's form"),
  datastore: flag(TEXT, '', 'Write to `sqlite:PATH` or `postgres://…`, in place of a server'),
  check: flag(SWITCH, 'false', 'Validate the file, and connect to nothing'),
  print: flag(SWITCH, 'false', 'List the relationships; no server is needed'),
  'print-schema': flag(SWITCH, 'false', 'Print the schema that the file implies; no server is needed'),
  'dry-run': flag(SWITCH, 'false', 'Show the difference, and change nothing'),
  interval: flag(DURATION_MS, '0', 'Keep running, with this pause between runs'),
  'max-delete-share': flag(decimal(1), '0.3', "The share of the file's relationships that one run may delete"),
  'allow-large-delete': flag(SWITCH, 'false', 'Delete even more than that'),
  'write-schema': flag(SWITCH, 'true', "Add what the server's schema lacks"),
  'page-size': flag(wholeNumber(0), '0', "Rows in a page, up to 1,000; 0 for the file's own"),
  'query-timeout': flag(DURATION_MS, '10m', 'How long a query of PostgreSQL or MySQL may take; 0 for ever'),
}
