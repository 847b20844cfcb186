import { type Command, Option } from 'commander'
import { suggestion } from '../../model/did-you-mean.js'
import { invalid } from '../../model/options.js'
import type { Logger } from '../../server/logger.js'
import type { FlagTable, Variable } from '../flags/table.js'
import { SERVE_FLAGS } from './flags.js'

/** SpiceDB's flags for machinery that Clove does not have, or needs no tuning for. A final `-` stands for any ending. */
export const MEANINGLESS_FLAGS = [
  'dashboard-',
  'datastore-allowed-migrations',
  'datastore-bootstrap-timeout',
  'datastore-conn-healthcheck-interval',
  'datastore-conn-max-',
  'datastore-conn-min-',
  'datastore-conn-ping-timeout',
  'datastore-conn-pool-',
  'datastore-connect-rate',
  'datastore-connection-balancing',
  'datastore-disable-stats',
  'datastore-experimental-',
  'datastore-follower-read-delay-duration',
  'datastore-gc-max-operation-time',
  'datastore-healthcheck-interval',
  'datastore-include-query-parameters-in-traces',
  'datastore-max-tx-retries',
  'datastore-migration-phase',
  'datastore-prometheus-metrics',
  'datastore-query-split-size',
  'datastore-query-userset-batch-size',
  'datastore-read-replica-conn-pool-',
  'datastore-relaxed-isolation-level',
  'datastore-revision-fuzzing-duration',
  'datastore-revision-quantization-',
  'datastore-schema-watch-heartbeat',
  'datastore-tx-overlap-',
  'datastore-watch-',
  'disable-grpc-latency-histogram',
  'dispatch-',
  'enable-experimental-',
  'enable-memory-protection-middleware',
  'enable-performance-insight-metrics',
  'enable-revision-heartbeat',
  'experimental-',
  'grpc-max-workers',
  'grpc-no-tls',
  'http-no-tls',
  'internal-grpc-',
  'log-async',
  'lookup-resources-chunk-cache-',
  'max-datastore-read-page-size',
  'migration-',
  'ns-cache-',
  'otel-jaeger-',
  'otel-trace-propagator',
  'pprof-',
  'readonly-grpc-max-',
  'readonly-grpc-no-tls',
  'skip-release-check',
  'stored-schema-cache-',
  'telemetry-',
  'write-conn-acquisition-timeout',
]

const OFF = /^(|0|f|false|\[\])$/i

interface UnhonouredFlag {
  readonly name: string
  /** The values that ask for nothing. */
  readonly harmless: RegExp
  readonly reason: string
}

/** Flags without which Clove runs safely, but not as whoever set them may believe. Each gets a warning of its own. */
export const WARNED_FLAGS: readonly UnhonouredFlag[] = [
  { name: 'datastore-disable-watch-support', harmless: OFF, reason: 'Watch stays on; a role can withhold it' },
  { name: 'datastore-mysql-', harmless: OFF, reason: 'Clove does not run on MySQL' },
  { name: 'datastore-spanner-', harmless: /^(|\d+|none|native|otel)$/, reason: 'Clove does not run on Spanner' },
  { name: 'grpc-log-', harmless: OFF, reason: 'no request or response is logged; use --audit-log' },
  {
    name: 'http-upstream-override-',
    harmless: OFF,
    reason: "the HTTP API always answers from this server's datastore",
  },
]

/** Flags that ask for protection that Clove does not give. Each passes only with a value that asks for nothing. */
export const REFUSED_FLAGS: readonly UnhonouredFlag[] = [
  { name: 'testing-only-schema-additive-writes', harmless: OFF, reason: 'a schema write replaces the whole schema' },
  { name: 'disable-v1-schema-api', harmless: OFF, reason: 'give callers a role without the schema methods instead' },
  { name: 'schema-prefixes-required', harmless: OFF, reason: 'Clove does not enforce prefixes' },
  { name: 'extender-', harmless: OFF, reason: 'the only extender is `authzed-fgam`; for auditing, use --audit-log' },
  ...['grpc', 'readonly-grpc'].flatMap((listener) => [
    { name: `${listener}-network`, harmless: /^tcp$/, reason: 'Clove listens on TCP only' },
    { name: `${listener}-client-ca-path`, harmless: OFF, reason: 'Clove does not verify client certificates' },
  ]),
]

function covers(pattern: string, name: string): boolean {
  return pattern.endsWith('-') ? name.startsWith(pattern) : name === pattern
}

const ruleFor = (rules: readonly UnhonouredFlag[], name: string): UnhonouredFlag | undefined =>
  rules.find((rule) => covers(rule.name, name))

// The commands that look after a datastore have no use for the flags that tune serving it.
const isSpiceDBs = (name: string): boolean =>
  (name.startsWith('datastore-') && Object.hasOwn(SERVE_FLAGS, name)) ||
  MEANINGLESS_FLAGS.some((pattern) => covers(pattern, name)) ||
  ruleFor([...WARNED_FLAGS, ...REFUSED_FLAGS], name) !== undefined

/** A misspelt variable is no error, since others share the prefixes. But one of these would change what is served, or how. */
function warnOfUnknown(variables: ReadonlyMap<string, Variable>, table: FlagTable, logger: Logger): void {
  const known = Object.keys({ ...table, ...SERVE_FLAGS })
  for (const [name, { key }] of variables) {
    if (/^(datastore-|extender|audit-)|-(tls|preshared)-/.test(name) && !known.includes(name) && !isSpiceDBs(name))
      logger.warn({ variable: key }, `ignoring a variable that names no flag${suggestion(name, known)}`)
  }
}

/**
 * Lets a command take the rest of a SpiceDB command line. Gives the function to call once that has been parsed, with
 * the variables in force and the values of the command's own flags, which refuses what cannot be honoured and logs what is ignored.
 */
export function acceptSpiceDBFlags(
  command: Command,
  table: FlagTable,
  argv: readonly string[],
): (variables: ReadonlyMap<string, Variable>, values: Readonly<Record<string, unknown>>, logger: Logger) => void {
  const isOthers = (name: string): boolean => !Object.hasOwn(table, name) && isSpiceDBs(name)
  const typed = new Map<string, string>()
  for (const name of new Set(argv.flatMap((argument) => /^--([a-z0-9-]+)(?:=|$)/.exec(argument)?.[1] ?? []))) {
    if (!isOthers(name)) continue
    command.addOption(new Option(`--${name} [value]`).hideHelp())
    command.on(`option:${name}`, (value: string | null) => typed.set(name, value ?? 'true'))
  }
  return (variables, values, logger) => {
    const fromVariables = [...variables].map(([name, { value }]) => [name, value] as const)
    const ignored: string[] = []
    for (const [name, value] of new Map([...fromVariables, ...typed].filter(([each]) => isOthers(each)))) {
      const [refused, warned] = [REFUSED_FLAGS, WARNED_FLAGS].map((rules) => ruleFor(rules, name))
      if (refused && !refused.harmless.test(value)) throw invalid(`--${name} is not supported: ${refused.reason}`)
      const certificate = name.replace(/-no-tls$/, '-tls-cert-path')
      if (certificate !== name && values[certificate] && !OFF.test(value))
        throw invalid(`--${name} contradicts --${certificate}; leave out one of the two`)
      if (warned && !warned.harmless.test(value)) logger.warn(`--${name} has no effect: ${warned.reason}`)
      else ignored.push(name)
    }
    if (ignored.length > 0) logger.info({ flags: ignored.sort() }, 'ignoring flags that have no meaning in Clove')
    warnOfUnknown(variables, table, logger)
  }
}
