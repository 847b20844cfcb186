// Prints docs/configuration.md from the flag tables of the built command.
import { DATASTORE_FLAGS, SERVE_FLAGS, SERVE_TESTING_FLAGS } from '../dist/cli/serve/flags.js'
import { MEANINGLESS_FLAGS, REFUSED_FLAGS, WARNED_FLAGS } from '../dist/cli/serve/spicedb-flags.js'
import { DELETE_RELATIONSHIPS_FLAGS } from '../dist/cli/datastore/flags.js'

const code = (text) => (text === '' ? '' : `\`${text.replaceAll('|', '\\|')}\``)
const named = (name) => code(`--${name}${name.endsWith('-') ? '*' : ''}`)
const inServe = (name) => Object.hasOwn(SERVE_FLAGS, name)

function table(entries) {
  const rows = entries.map(([name, { type, fallback, help }]) => {
    return `| ${named(name)} | ${code(type.placeholder ?? 'true|false')} | ${code(fallback)} | ${help} |`
  })
  return ['| Flag | Takes | Default | Meaning |', '|---|---|---|---|', ...rows].join('\n')
}

function reasons(rules) {
  const rows = rules.map(({ name, reason }) => `| ${named(name)} | ${reason[0].toUpperCase()}${reason.slice(1)} |`)
  return ['| Flag | Why |', '|---|---|', ...rows].join('\n')
}

console.log(`# Configuration

<!-- Written by \`npm run docs\` from the flag tables in src/cli. -->

A flag \`--some-flag\` can also be set as \`CLOVE_SOME_FLAG\` or \`SPICEDB_SOME_FLAG\`, in the environment or in
\`./spicedb.env\`. The command line wins, then the environment, then the file; and \`CLOVE_\` wins over \`SPICEDB_\`.

A switch may stand alone or take \`=true\` or \`=false\`. Durations look like \`90s\` or \`1h30m\`. A list takes commas, or the
flag may be repeated. An address without a host means every interface, and port 0 means any free port. A limit of
0 means its default, unless the table says otherwise. If the default
port of the metrics or read-only listener is taken, and no flag asked for that listener, the server goes on without it.

## \`clove serve\`

${table(Object.entries(SERVE_FLAGS))}

## \`clove serve-testing\`

Each bearer token, and the absence of one, gets its own datastore in memory, with a GC window of 1 hour. There is no
authentication. It takes the \`--grpc-\` and \`--http-\` listener flags, the limits and the log flags of \`serve\`, and:

${table(Object.entries(SERVE_TESTING_FLAGS).filter(([name]) => !inServe(name)))}

## \`clove datastore\`

[Operations](operations.md#datastore-commands) describes these commands. Each takes
${Object.keys(DATASTORE_FLAGS).map(named).join(', ')}.
\`delete-relationships\` also takes:

${table(Object.entries(DELETE_RELATIONSHIPS_FLAGS).filter(([name]) => !inServe(name)))}

## Other flags of SpiceDB

Every flag of SpiceDB 1.56.2 is either above or below. The older names \`--grpc-cert-path\` and \`--grpc-key-path\` work too.
An unknown flag stops the start. An unknown variable does not, but one that seems to be about the datastore, TLS or keys
gets a warning.

These ask for something that Clove does not give, so they stop the start unless they are turned off:

${reasons(REFUSED_FLAGS)}

These have no effect, and each gets a warning:

${reasons(WARNED_FLAGS)}

These have no meaning in Clove. They are accepted, and named in one log line:

${MEANINGLESS_FLAGS.map(named).join(', ')}.

A \`-no-tls\` flag stops the start if its listener has a certificate too.`)
