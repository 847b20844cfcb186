// The flags that choose and tune a datastore, for `clove serve` and `clove datastore`. open.ts turns them into a store.
// After a change here, run `npm run docs` and `npm run surface`.

import { DEFAULT_SETTINGS } from '../../engine/settings.js'
import { SERVER_COMMAND_FLAGS } from '../flags/logging.js'
import { type Flag, flag } from '../flags/table.js'
import {
  BYTES,
  DURATION_MS,
  decimal,
  type FlagType,
  listOf,
  oneOf,
  PATH,
  SWITCH,
  TEXT,
  wholeNumber,
  zeroAsDefault,
} from '../flags/types.js'

const SHORT_DURATION_MS: FlagType<number> = {
  ...DURATION_MS,
  parse(values) {
    const ms = DURATION_MS.parse(values)
    if (ms >= 1 && ms <= 24 * 3_600_000) return ms
    throw new Error('it must be from `1ms` to `24h`')
  },
}

/** Each value is JSON, which has commas of its own, so values are not split at commas. */
const JSON_TEXTS: FlagType<string[]> = { placeholder: 'json', parse: (values) => values.filter((text) => text !== '') }

/** A list of URLs. It is split only at a comma between two URLs, because one URL may list several hosts. */
const CONNECTION_STRINGS: FlagType<string[]> = {
  placeholder: 'url,…',
  parse: (values) =>
    values.flatMap((text) =>
      text.startsWith('"')
        ? listOf('url').parse([text])
        : text.split(/,\s*(?="?postgres(?:ql)?:\/\/|$)/).filter(Boolean),
    ),
}

const CREDENTIALS_PROVIDER: FlagType<'aws-iam' | undefined> = {
  placeholder: 'aws-iam',
  parse: (values) => (values.at(-1) ? oneOf(['aws-iam']).parse(values) : undefined),
}

/** The flags of every command that opens a datastore. */
export const STORE_FLAGS = {
  'datastore-engine': flag(
    oneOf(['sqlite', 'postgres', 'memory']),
    'sqlite',
    'Where the data lives; `memory` loses it on exit',
  ),
  'datastore-conn-uri': flag(PATH, './clove.db', "The SQLite file, or PostgreSQL's URL or `host=… dbname=…` string"),
  'datastore-credentials-provider-name': flag(CREDENTIALS_PROVIDER, '', 'Log in to Amazon RDS with IAM tokens'),
  'datastore-gc-window': flag(DURATION_MS, '24h', 'How long old revisions and cursors stay readable'),
  'datastore-query-timeout': flag(
    SHORT_DURATION_MS,
    '10s',
    'How long PostgreSQL may take to connect, or to answer a statement',
  ),
}

/** The flags of `clove datastore gc`, `migrate`, `head` and `repair`. */
export const MAINTENANCE_FLAGS = { ...STORE_FLAGS, ...SERVER_COMMAND_FLAGS }

/** `STORE_FLAGS`, and those that only `clove serve` uses. ../serve/flags.ts has a few more `--datastore-*` flags. */
export const SERVED_STORE_FLAGS = {
  ...STORE_FLAGS,
  'datastore-memory-budget': flag(
    BYTES,
    '0',
    'Page the graph through a cache of this size, such as `512MiB`; 0 holds all of it in memory',
  ),
  'datastore-poll-interval': flag(
    SHORT_DURATION_MS,
    `${DEFAULT_SETTINGS.pollIntervalMs}ms`,
    'How often PostgreSQL is asked for new revisions, besides its notifications',
  ),
  'datastore-max-staleness': flag(
    SHORT_DURATION_MS,
    `${DEFAULT_SETTINGS.maxStalenessMs / 1000}s`,
    "How far a node's answers may lag behind other nodes' writes, even if it is cut off from PostgreSQL",
  ),
  'datastore-conn-pool-read-max-open': flag(
    wholeNumber(1),
    '10',
    'Most connections for reads; a node uses up to four more',
  ),
  'datastore-read-replica-conn-uri': flag(CONNECTION_STRINGS, '', 'Up to 16 PostgreSQL standbys for snapshot reads'),
  'datastore-read-replica-credentials-provider-name': flag(CREDENTIALS_PROVIDER, '', 'Log in to them with IAM tokens'),
  'datastore-read-replica-mode': flag(
    oneOf(['strict', 'checking']),
    'strict',
    'Whether a read itself fails on a replica that lags, or the replica is asked first',
  ),
  'datastore-read-replica-conn-pool-read-max-open': flag(wholeNumber(1), '10', 'Most connections to each replica'),
  'datastore-request-hedging': flag(SWITCH, 'false', 'Send a slow PostgreSQL read a second time'),
  'datastore-request-hedging-initial-slow-value': flag(
    zeroAsDefault(SHORT_DURATION_MS, '10ms'),
    '10ms',
    'What is slow until there are timings',
  ),
  'datastore-request-hedging-max-requests': flag(
    zeroAsDefault(wholeNumber(1), '1000000'),
    '1000000',
    'How many of the latest timings count',
  ),
  'datastore-request-hedging-quantile': flag(decimal(1), '0.95', 'The quantile past which a read is slow'),
  'datastore-relationship-integrity-enabled': flag(
    SWITCH,
    'false',
    'Sign stored relationships, and verify them when they are read',
  ),
  'datastore-relationship-integrity-current-key-id': flag(TEXT, '', 'The name of the key that signs'),
  'datastore-relationship-integrity-current-key-filename': flag(
    PATH,
    '',
    'The file that holds it: at least 16 bytes, taken as they are',
  ),
  'datastore-relationship-integrity-expired-keys': flag(
    JSON_TEXTS,
    '',
    'An earlier key, as JSON with `key_id`, `key_filename` and `expired_at`; repeat it for more',
  ),
}

export const ANY = '<any>'

const filterFlag = (description: string): Flag<string> => flag(TEXT, '', `Required: ${description}, or \`${ANY}\``)

/** None of these has a default, so that a forgotten flag cannot widen a delete. */
export const FILTER_FLAGS = {
  'resource-type': filterFlag("the resource's type"),
  'resource-id': filterFlag("the resource's id"),
  'resource-id-prefix': filterFlag("the start of the resource's id"),
  relation: filterFlag('the relation'),
  'subject-type': filterFlag("the subject's type"),
  'subject-id': filterFlag("the subject's id, where `*` is only the wildcard"),
  'subject-relation': filterFlag("the subject's relation, where `...` is none"),
}

export const DELETE_RELATIONSHIPS_FLAGS = {
  ...FILTER_FLAGS,
  'batch-size': flag(wholeNumber(1, 100_000), '1000', 'Relationships in each transaction'),
  'sleep-between-batches': flag(DURATION_MS, '0', 'The pause after each of them'),
  'resume-cursor': flag(TEXT, '', "Go on after this relationship, from a batch's log line"),
  yes: flag(SWITCH, 'false', 'Do not ask for confirmation'),
  ...STORE_FLAGS,
}
