// Lets an existing SpiceDB command line start Clove. Each SpiceDB flag that Clove lacks is in one of three lists:
// ignored, warned of, or rejected. A flag that asks for protection is rejected, so that nobody relies on protection
// that is not there.

import { type Command, Option } from 'commander'
import { didYouMean } from '../../model/did-you-mean.js'
import { invalidArgumentError } from '../../model/errors.js'
import type { Logger } from '../../server/logger.js'
import type { FlagTable, Variable } from '../flags/table.js'
import { SERVE_FLAGS } from './flags.js'

/**
 * Flags for machinery that Clove does not have, or does not need tuned. In all three lists, a name that ends in `-` is
 * a prefix.
 */
export const IGNORED_FLAGS = [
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

interface UnsupportedFlag {
  readonly name: string
  /** Matches the values that ask for nothing, such as `false`, and are therefore ignored. */
  readonly harmless: RegExp
  readonly reason: string
}

/** Clove runs safely without these, but not as whoever set them may expect. Each gets a warning of its own. */
export const WARNED_FLAGS: readonly UnsupportedFlag[] = [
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

/** These ask for protection or a network that Clove does not provide. Each is accepted only with a harmless value. */
export const REJECTED_FLAGS: readonly UnsupportedFlag[] = [
  { name: 'testing-only-schema-additive-writes', harmless: OFF, reason: 'a schema write replaces the whole schema' },
  { name: 'disable-v1-schema-api', harmless: OFF, reason: 'give callers a role without the schema methods instead' },
  { name: 'schema-prefixes-required', harmless: OFF, reason: 'Clove does not enforce prefixes' },
  { name: 'extender-', harmless: OFF, reason: 'the only extender is `authzed-fgam`; for auditing, use --audit-log' },
  ...['grpc', 'readonly-grpc'].flatMap((listener) => [
    { name: `${listener}-network`, harmless: /^tcp$/, reason: 'Clove listens on TCP only' },
    { name: `${listener}-client-ca-path`, harmless: OFF, reason: 'Clove does not verify client certificates' },
  ]),
]

function matchesPattern(pattern: string, name: string): boolean {
  return pattern.endsWith('-') ? name.startsWith(pattern) : name === pattern
}

const findRule = (rules: readonly UnsupportedFlag[], name: string): UnsupportedFlag | undefined =>
  rules.find((rule) => matchesPattern(rule.name, name))

// The `datastore-*` flags of `clove serve` count as SpiceDB's flags too. That lets a `clove datastore` command take the
// same flags as the server, and ignore the ones that it has no use for.
const isSpiceDBFlag = (name: string): boolean =>
  (name.startsWith('datastore-') && Object.hasOwn(SERVE_FLAGS, name)) ||
  IGNORED_FLAGS.some((pattern) => matchesPattern(pattern, name)) ||
  findRule([...WARNED_FLAGS, ...REJECTED_FLAGS], name) !== undefined

/**
 * An unknown variable is not an error, because other programs share the prefixes. But a misspelt variable for the
 * datastore, access, auditing or TLS would change what is served or how, so it gets a warning.
 */
function warnOfUnknownVariables(variables: ReadonlyMap<string, Variable>, table: FlagTable, logger: Logger): void {
  const flagNames = Object.keys({ ...table, ...SERVE_FLAGS })
  for (const [name, { key }] of variables) {
    if (
      /^(datastore-|extender|audit-)|-(tls|preshared)-/.test(name) &&
      !flagNames.includes(name) &&
      !isSpiceDBFlag(name)
    )
      logger.warn({ variable: key }, `ignoring a variable that names no flag${didYouMean(name, flagNames)}`)
  }
}

/**
 * Lets a command accept the SpiceDB flags that its table does not declare.
 *
 * Returns a function to call after parsing, with the variables and the values of the command's own flags. That function
 * throws for a flag that cannot be honoured, and logs those that are ignored.
 */
export function acceptSpiceDBFlags(
  command: Command,
  table: FlagTable,
  argv: readonly string[],
): (variables: ReadonlyMap<string, Variable>, values: Readonly<Record<string, unknown>>, logger: Logger) => void {
  const isUndeclared = (name: string): boolean => !Object.hasOwn(table, name) && isSpiceDBFlag(name)
  const fromCommandLine = new Map<string, string>()
  for (const name of new Set(argv.flatMap((argument) => /^--([a-z0-9-]+)(?:=|$)/.exec(argument)?.[1] ?? []))) {
    if (!isUndeclared(name)) continue
    command.addOption(new Option(`--${name} [value]`).hideHelp())
    command.on(`option:${name}`, (value: string | null) => fromCommandLine.set(name, value ?? 'true'))
  }
  return (variables, values, logger) => {
    const fromVariables = [...variables].map(([name, { value }]) => [name, value] as const)
    const ignored: string[] = []
    for (const [name, value] of new Map(
      [...fromVariables, ...fromCommandLine].filter(([each]) => isUndeclared(each)),
    )) {
      const [rejected, warned] = [REJECTED_FLAGS, WARNED_FLAGS].map((rules) => findRule(rules, name))
      if (rejected && !rejected.harmless.test(value))
        throw invalidArgumentError(`--${name} is not supported: ${rejected.reason}`)
      const certificate = name.replace(/-no-tls$/, '-tls-cert-path')
      if (certificate !== name && values[certificate] && !OFF.test(value))
        throw invalidArgumentError(`--${name} contradicts --${certificate}; leave out one of the two`)
      if (warned && !warned.harmless.test(value)) logger.warn(`--${name} has no effect: ${warned.reason}`)
      else ignored.push(name)
    }
    if (ignored.length > 0) logger.info({ flags: ignored.sort() }, 'ignoring flags that have no meaning in Clove')
    warnOfUnknownVariables(variables, table, logger)
  }
}
