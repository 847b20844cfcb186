// The flags of `clove serve` and `clove serve-testing`. Most datastore flags are in ../datastore/flags.ts.
//
// To add a flag to `clove serve`:
//
// 1. Add an entry to `SERVE_FLAGS`, or to `COMMON_FLAGS` if `serve-testing` should have it too. The entry also yields
//    the help and the environment variables (see ../flags/table.ts). Its place in the table decides its section in
//    docs/configuration.md.
// 2. Read it as `values['my-flag']`, and pass it on. An engine setting goes in `openEngine` in run.ts or, for a common
//    flag, in `engineSettingsFromFlags` below. An option of the server goes in `runServe`.
// 3. If spicedb-flags.ts lists the flag by name as ignored, warned of or rejected, remove it there.
// 4. Run `npm run docs` and `npm run surface`, which regenerate docs/configuration.md and the record of public flags.
//
// A numeric limit of the engine has a shortcut for steps 1 and 2. Add the setting to src/engine/settings.ts, a
// `limitFlag` entry to `LIMIT_FLAGS`, and a row to docs/limits.md. Both commands get the flag, and 0 means its default.

import { DEFAULT_SETTINGS, type EngineSettings } from '../../engine/settings.js'
import { MAX_TIMER_MS } from '../../model/duration.js'
import type { Logger } from '../../server/logger.js'
import type { TransportLimits } from '../../server/transport/limits.js'
import type { ShutdownOptions } from '../command/signals.js'
import { SERVED_STORE_FLAGS } from '../datastore/flags.js'
import { listenerFlags } from '../flags/listener.js'
import { SERVER_COMMAND_FLAGS } from '../flags/logging.js'
import { type Flag, flag, type ParsedFlags } from '../flags/table.js'
import { tracingFlags } from '../flags/tracing.js'
import {
  DURATION_MS,
  decimal,
  type FlagType,
  listOf,
  oneOf,
  PATH,
  SWITCH,
  wholeNumber,
  zeroAsDefault,
} from '../flags/types.js'

type NumericSetting = {
  [K in keyof EngineSettings]: EngineSettings[K] extends number ? K : never
}[keyof EngineSettings]

/** Declares a flag that sets a numeric engine setting, and has the engine's default. */
function limitFlag(
  setting: NumericSetting,
  help: string,
  type = zeroAsDefault(wholeNumber(1), String(DEFAULT_SETTINGS[setting])),
): Flag<number> & { setting: NumericSetting } {
  return { ...flag(type, String(DEFAULT_SETTINGS[setting]), help), setting }
}

/** As in SpiceDB, a size of 0 or less lifts the limit. */
const SIZE_OR_UNLIMITED: FlagType<number> = {
  placeholder: 'bytes',
  parse: (values) => (/^(0|-\d+)$/.test(values.at(-1) ?? '') ? Number.POSITIVE_INFINITY : wholeNumber(1).parse(values)),
}

const LIMIT_FLAGS = {
  'dispatch-max-depth': limitFlag('maxDepth', 'How many relationships deep an answer may lie'),
  'write-relationships-max-updates-per-call': limitFlag('maxUpdates', 'Most updates in one write'),
  'update-relationships-max-preconditions-per-call': limitFlag(
    'maxPreconditions',
    'Most preconditions in one write or delete',
  ),
  'max-caveat-context-size': limitFlag(
    'maxRequestContextBytes',
    'Largest caveat context in a check; 0 for no limit',
    SIZE_OR_UNLIMITED,
  ),
  'max-relationship-context-size': limitFlag('maxStoredContextBytes', 'Largest caveat on a relationship, in bytes'),
  'max-read-relationships-limit': limitFlag('maxReadLimit', 'Largest limit that a read may state'),
  'max-delete-relationships-limit': limitFlag('maxDeleteLimit', 'Largest limit that a delete may state'),
  'max-bulk-export-relationships-limit': limitFlag('maxExportPage', 'Largest page of an export, and the default'),
  'max-lookup-resources-limit': limitFlag('maxLookupLimit', 'Largest limit that either lookup may state'),
  'max-lookup-resources-response-batch-size': limitFlag(
    'maxLookupBatchSize',
    'Most results that a lookup may ask for in one message',
  ),
}

const COMMON_FLAGS = {
  ...listenerFlags('grpc', 'the gRPC API', true, ':50051'),
  ...listenerFlags('http', 'the HTTP API', false, ':8443'),
  'grpc-max-conn-age': flag(DURATION_MS, '0', 'Age at which a connection is asked to reconnect; 0 for never'),
  'grpc-max-conn-age-grace': flag(DURATION_MS, '0', 'How long its open calls may go on after that; 0 for ever'),
  'grpc-shutdown-drain-delay': flag(
    DURATION_MS,
    '0',
    'How long to go on serving after SIGTERM or SIGINT, while health says NOT_SERVING',
  ),
  'grpc-shutdown-grace-period': flag(DURATION_MS, '5s', 'How long calls then get to finish; 0 for ever'),
  'streaming-api-response-delay-timeout': flag(
    DURATION_MS,
    '30s',
    'How long a reply may wait for a client that does not read; 0 for ever',
  ),
  'watch-api-heartbeat': flag(DURATION_MS, '1s', 'How often an idle watch gets a checkpoint'),
  ...LIMIT_FLAGS,
  ...SERVER_COMMAND_FLAGS,
}

type CommonValues = ParsedFlags<typeof COMMON_FLAGS>['values']

export const SERVE_FLAGS = {
  'grpc-preshared-key': flag(
    listOf('key'),
    '',
    'Keys that give every right. With no keys or accounts, Clove makes `clove.key` and serves this machine only',
  ),
  'extender-enabled': flag(listOf('name'), '', '`authzed-fgam` turns on service accounts'),
  'extender-authzed-fgam-endpoint': flag(
    PATH,
    '',
    'The file of service accounts, roles and policies, as a path or `file://` URL',
  ),
  'audit-log': flag(PATH, '', 'Append a JSON line for each call to this file; `-` for standard output'),
  'rate-limit': flag(decimal(), '0', 'Calls a second for each key or token; 0 for no limit'),
  'rate-limit-burst': flag(wholeNumber(0), '0', "Calls that may come at once; 0 for one second's worth"),
  ...SERVED_STORE_FLAGS,
  'datastore-gc-interval': flag(
    DURATION_MS,
    '3m',
    'How often older history and expired relationships are freed; 0 for never',
  ),
  'datastore-bootstrap-files': flag(listOf('path'), '', 'Validation or schema files to load into an empty datastore'),
  'datastore-bootstrap-overwrite': flag(SWITCH, 'false', 'Replace all stored data with the bootstrap files'),
  'datastore-readonly': flag(SWITCH, 'false', 'Refuse every write, and collect nothing'),
  'mismatch-zed-token-behavior': flag(
    oneOf(['full-consistency', 'min-latency', 'error']),
    'full-consistency',
    'How `at_least_as_fresh` treats a token from another datastore',
  ),
  ...COMMON_FLAGS,
  console: flag(SWITCH, 'false', 'Serve the web console at `/console/`, and with it the HTTP API'),
  'http-cors-enabled': flag(SWITCH, 'false', 'Let pages of other origins call the HTTP API'),
  'http-cors-allowed-origins': flag(listOf('origin'), '*', 'Which origins'),
  'disable-version-response': flag(SWITCH, 'false', 'Do not tell clients the version'),
  ...listenerFlags('metrics', 'Prometheus metrics', true, ':9090'),
  ...tracingFlags('spicedb'),
}

export const SERVE_TESTING_FLAGS = {
  'load-configs': flag(listOf('path'), '', 'Validation or schema files that every datastore starts with'),
  ...listenerFlags('readonly-grpc', 'the same datastores read-only over gRPC', true, ':50052'),
  ...listenerFlags('readonly-http', 'the same datastores read-only over HTTP', false, ':8444'),
  ...COMMON_FLAGS,
}

export function engineSettingsFromFlags(values: CommonValues, logger: Logger): Partial<EngineSettings> {
  const names = Object.keys(LIMIT_FLAGS) as (keyof typeof LIMIT_FLAGS)[]
  return {
    ...Object.fromEntries(names.map((name) => [LIMIT_FLAGS[name].setting, values[name]])),
    watchHeartbeatMs: Math.min(values['watch-api-heartbeat'] || DEFAULT_SETTINGS.watchHeartbeatMs, MAX_TIMER_MS),
    onError: (error) => logger.error({ err: error }, 'background work failed'),
    onWarning: (message) => logger.warn(message),
  }
}

export function grpcLimitsFromFlags(values: CommonValues): Partial<TransportLimits> {
  return {
    maxConnectionAgeMs: values['grpc-max-conn-age'] || Number.POSITIVE_INFINITY,
    maxConnectionAgeGraceMs: values['grpc-max-conn-age-grace'] || Number.POSITIVE_INFINITY,
    responseStallMs: values['streaming-api-response-delay-timeout'] || Number.POSITIVE_INFINITY,
  }
}

export function shutdownFromFlags(values: CommonValues): ShutdownOptions {
  return {
    drainDelayMs: values['grpc-shutdown-drain-delay'],
    graceMs: values['grpc-shutdown-grace-period'] || Number.POSITIVE_INFINITY,
  }
}
