import { DEFAULT_SETTINGS, type EngineSettings } from '../../engine/settings.js'
import type { Address } from '../../server/net/address.js'
import type { GrpcLimits } from '../../server/transport/limits.js'
import { LOG_FORMATS, LOG_LEVELS, type Logger } from '../../server/logger.js'
import type { TracingOptions } from '../../server/telemetry/tracing.js'
import {
  ADDRESS,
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
import { type Flag, type Flags, flag } from '../flags/table.js'
import type { Shutdown } from '../command/signals.js'
import { SERVED_STORE_FLAGS, STORE_FLAGS } from '../datastore/flags.js'

type NumericSetting = {
  [K in keyof EngineSettings]: EngineSettings[K] extends number ? K : never
}[keyof EngineSettings]

/** A flag that sets a number in the engine, and has the engine's default. */
function limit(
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
  'dispatch-max-depth': limit('maxDepth', 'How many relationships deep an answer may lie'),
  'write-relationships-max-updates-per-call': limit('maxUpdates', 'Most updates in one write'),
  'update-relationships-max-preconditions-per-call': limit(
    'maxPreconditions',
    'Most preconditions in one write or delete',
  ),
  'max-caveat-context-size': limit(
    'maxRequestContextBytes',
    'Largest caveat context in a check; 0 for no limit',
    SIZE_OR_UNLIMITED,
  ),
  'max-relationship-context-size': limit('maxStoredContextBytes', 'Largest caveat on a relationship, in bytes'),
  'max-read-relationships-limit': limit('maxReadLimit', 'Largest limit that a read may state'),
  'max-delete-relationships-limit': limit('maxDeleteLimit', 'Largest limit that a delete may state'),
  'max-bulk-export-relationships-limit': limit('maxExportPage', 'Largest page of an export, and the default'),
  'max-lookup-resources-limit': limit('maxLookupLimit', 'Largest limit that either lookup may state'),
  'max-lookup-resources-response-batch-size': limit(
    'maxLookupBatchSize',
    'Most results that a lookup may ask for in one message',
  ),
}

export type ListenerName = 'grpc' | 'http' | 'metrics' | 'readonly-grpc' | 'readonly-http'

export type ListenerFlags<Name extends ListenerName> = Record<`${Name}-enabled`, Flag<boolean>> &
  Record<`${Name}-addr`, Flag<Address>> &
  Record<`${Name}-tls-${'cert' | 'key'}-path`, Flag<string>>

export function listener<Name extends ListenerName>(
  name: Name,
  what: string,
  enabled: boolean,
  address: string,
): ListenerFlags<Name> {
  return {
    [`${name}-enabled`]: flag(SWITCH, String(enabled), `Serve ${what}`),
    [`${name}-addr`]: flag(ADDRESS, address, `Where to serve ${what}`),
    [`${name}-tls-cert-path`]: {
      ...flag(PATH, '', 'Its PEM certificate chain, reloaded when the file changes'),
      formerName: `${name}-cert-path`,
    },
    [`${name}-tls-key-path`]: { ...flag(PATH, '', 'Its PEM private key'), formerName: `${name}-key-path` },
  } as ListenerFlags<Name>
}

export const tracingFlags = (serviceName: string) => ({
  'otel-provider': flag(oneOf(['none', 'otlphttp', 'otlpgrpc']), 'none', 'How to send OpenTelemetry traces'),
  'otel-endpoint': flag(
    TEXT,
    '',
    "The collector's `host:port` or URL; else the `OTEL_EXPORTER_OTLP_*` variables decide",
  ),
  'otel-insecure': flag(SWITCH, 'false', 'Reach `host:port` without TLS'),
  'otel-service-name': flag(TEXT, serviceName, 'The service name in traces'),
  'otel-sample-ratio': flag(
    decimal(1),
    '0.01',
    'The share of calls to trace, of those that bring no trace of their own',
  ),
  'otel-ignore-remote-sampling': flag(
    SWITCH,
    'false',
    "Apply that share to every call, whatever its caller's trace has decided",
  ),
})

export function tracingOf({ values }: Flags<ReturnType<typeof tracingFlags>>): TracingOptions | undefined {
  const provider = values['otel-provider']
  if (provider === 'none') return undefined
  return {
    provider,
    endpoint: values['otel-endpoint'],
    insecure: values['otel-insecure'],
    serviceName: values['otel-service-name'],
    sampleRatio: values['otel-sample-ratio'],
    ignoreRemoteSampling: values['otel-ignore-remote-sampling'],
  }
}

export const LOG_FLAGS = {
  'log-level': flag(oneOf(LOG_LEVELS), 'info', 'The least level that is logged; `debug` logs every call'),
  'log-format': flag(oneOf(LOG_FORMATS), 'auto', 'JSON lines, or text; `auto` gives text on a terminal'),
}

/** For every command that a deployment runs: the servers, and the steps that look after a datastore. */
export const PROCESS_FLAGS = {
  ...LOG_FLAGS,
  'termination-log-path': flag(PATH, '', 'Where to write the cause of a failed start, as JSON, for Kubernetes'),
}

const COMMON_FLAGS = {
  ...listener('grpc', 'the gRPC API', true, ':50051'),
  ...listener('http', 'the HTTP API', false, ':8443'),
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
  ...PROCESS_FLAGS,
}

type CommonFlags = Flags<typeof COMMON_FLAGS>['values']

export const DATASTORE_FLAGS = { ...STORE_FLAGS, ...PROCESS_FLAGS }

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
  ...listener('metrics', 'Prometheus metrics', true, ':9090'),
  ...tracingFlags('spicedb'),
}

export const SERVE_TESTING_FLAGS = {
  'load-configs': flag(listOf('path'), '', 'Validation or schema files that every datastore starts with'),
  ...listener('readonly-grpc', 'the same datastores read-only over gRPC', true, ':50052'),
  ...listener('readonly-http', 'the same datastores read-only over HTTP', false, ':8444'),
  ...COMMON_FLAGS,
}

export function commonSettings(values: CommonFlags, logger: Logger): Partial<EngineSettings> {
  const names = Object.keys(LIMIT_FLAGS) as (keyof typeof LIMIT_FLAGS)[]
  return {
    ...Object.fromEntries(names.map((name) => [LIMIT_FLAGS[name].setting, values[name]])),
    watchHeartbeatMs: Math.min(values['watch-api-heartbeat'] || DEFAULT_SETTINGS.watchHeartbeatMs, 2 ** 31 - 1),
    onError: (error) => logger.error({ err: error }, 'background work failed'),
    onWarning: (message) => logger.warn(message),
  }
}

export function connectionLimits(values: CommonFlags): Partial<GrpcLimits> {
  return {
    maxConnectionAgeMs: values['grpc-max-conn-age'] || Number.POSITIVE_INFINITY,
    maxConnectionAgeGraceMs: values['grpc-max-conn-age-grace'] || Number.POSITIVE_INFINITY,
    responseStallMs: values['streaming-api-response-delay-timeout'] || Number.POSITIVE_INFINITY,
  }
}

export function shutdownOf(values: CommonFlags): Shutdown {
  return {
    drainDelayMs: values['grpc-shutdown-drain-delay'],
    graceMs: values['grpc-shutdown-grace-period'] || Number.POSITIVE_INFINITY,
  }
}
