// Prints docs/configuration.md from the flag tables of the built command.

import { DELETE_RELATIONSHIPS_FLAGS, MAINTENANCE_FLAGS } from '../dist/cli/datastore/flags.js'
import { SERVE_FLAGS, SERVE_TESTING_FLAGS } from '../dist/cli/serve/flags.js'
import { IGNORED_FLAGS, REJECTED_FLAGS, WARNED_FLAGS } from '../dist/cli/serve/spicedb-flags.js'

const code = (text) => (text === '' ? '' : `\`${text.replaceAll('|', '\\|')}\``)
const named = (name) => code(`--${name}${name.endsWith('-') ? '*' : ''}`)
const inServe = (name) => Object.hasOwn(SERVE_FLAGS, name)

function table(entries) {
  const rows = entries.map(([name, { type, defaultValue, help }]) => {
    return `| ${named(name)} | ${code(type.placeholder ?? 'true|false')} | ${code(defaultValue)} | ${help} |`
  })
  return ['| Flag | Takes | Default | Meaning |', '|---|---|---|---|', ...rows].join('\n')
}

/** The sections of `clove serve`, in the order of `SERVE_FLAGS`. Each starts at its `first` flag. */
const SERVE_SECTIONS = [
  { first: 'grpc-preshared-key', heading: 'Access' },
  { first: 'datastore-engine', heading: 'Datastore' },
  { first: 'grpc-enabled', heading: 'Listeners and connections' },
  {
    first: 'dispatch-max-depth',
    heading: 'Limits',
    note: `The size of a write is limited by \`--write-relationships-max-updates-per-call\`, and that of each caveat in it by
\`--max-relationship-context-size\`. A request is also limited to about 4 MiB, which no flag changes.`,
  },
  { first: 'log-level', heading: 'Log' },
  { first: 'console', heading: 'Console, CORS and version' },
  {
    first: 'metrics-enabled',
    heading: 'Metrics and tracing',
    note: `\`--metrics-enabled=false\` turns metrics off. If neither that flag nor \`--metrics-addr\` is set, and the default port is
in use, the server starts without metrics. The read-only gRPC listener of \`serve-testing\` is skipped in the same way.`,
  },
]

function serveSections() {
  const entries = Object.entries(SERVE_FLAGS)
  const starts = SERVE_SECTIONS.map(({ first }) => entries.findIndex(([name]) => name === first))
  if (starts[0] !== 0 || starts.some((start, index) => start <= starts[index - 1]))
    throw new Error('SERVE_SECTIONS does not match the order of SERVE_FLAGS')
  return SERVE_SECTIONS.flatMap(({ heading, note = [] }, index) =>
    [`### ${heading}`, table(entries.slice(starts[index], starts[index + 1]))].concat(note),
  ).join('\n\n')
}

function reasons(rules) {
  const rows = rules.map(({ name, reason }) => `| ${named(name)} | ${reason[0].toUpperCase()}${reason.slice(1)} |`)
  return ['| Flag | Why |', '|---|---|', ...rows].join('\n')
}

console.log(`# Configuration

<!-- Written by \`npm run docs\` from the flag tables in src/cli. -->

Configure the server with flags, with environment variables, or with both. These two commands do the same thing:

\`\`\`sh
clove serve --datastore-engine memory --http-enabled
CLOVE_DATASTORE_ENGINE=memory CLOVE_HTTP_ENABLED=true clove serve
\`\`\`

## Setting a flag

Each flag \`--some-flag\` can also be set as the variable \`CLOVE_SOME_FLAG\` or \`SPICEDB_SOME_FLAG\`, either in the
environment or in the file \`./spicedb.env\`. The command line overrides the environment, and the environment overrides
the file. Within either, a \`CLOVE_\` variable overrides a \`SPICEDB_\` variable. An empty variable counts as unset.

| Kind of value | How to write it |
|---|---|
| Switch | The flag alone, or with \`=true\` or \`=false\`. A variable takes \`true\` or \`false\` |
| Duration | A number with a unit, such as \`90s\` or \`1h30m\` |
| List | Values separated by commas, or the flag repeated |
| Address | \`host:port\`, where no host means every interface and port 0 means any free port |
| Limit | A number, where 0 means the default unless the flag's description says otherwise |

A server that has no keys or service accounts listens only on loopback, so there an address with no host means
\`127.0.0.1\`.

## \`clove serve\`

${serveSections()}

## \`clove serve-testing\`

This server is for tests, and has no authentication. Each bearer token gets its own datastore in memory, and calls
without a token share one more. The garbage collection window is 1 hour.

The command takes the flags of \`serve\` under [Listeners and connections](#listeners-and-connections),
[Limits](#limits) and [Log](#log). It also takes:

${table(Object.entries(SERVE_TESTING_FLAGS).filter(([name]) => !inServe(name)))}

## \`clove datastore\`

[Operations](operations.md#datastore-commands) describes these commands. Each of them takes these flags of \`serve\`:
${Object.keys(MAINTENANCE_FLAGS).map(named).join(', ')}.

\`delete-relationships\` also takes:

${table(Object.entries(DELETE_RELATIONSHIPS_FLAGS).filter(([name]) => !inServe(name)))}

## Other flags of SpiceDB

Every flag of SpiceDB 1.56.2 is listed on this page, either above or in this section. A name that ends in \`*\` covers
every flag with that prefix, except those in the tables above. The older names \`--grpc-cert-path\` and
\`--grpc-key-path\` work too.

The server does not start if it is given an unknown flag. It ignores an unknown variable, but logs a warning if the
variable seems to be about the datastore, service accounts, auditing, TLS or keys.

### Flags that prevent the server from starting

These flags ask for something that Clove does not provide. The server does not start unless they are turned off or, for
a \`-network\` flag, set to \`tcp\`.

${reasons(REJECTED_FLAGS)}

### Flags that get a warning

These flags have no effect, and the server logs a warning for each.

${reasons(WARNED_FLAGS)}

### Flags that are ignored

These flags have no meaning in Clove. The server accepts them, and names them in one log line.

${IGNORED_FLAGS.map(named).join(', ')}.

There is one exception: the server does not start if a listener has both its \`-no-tls\` flag and a certificate.`)
