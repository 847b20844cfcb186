// The rules for imports in src/, which `npm run lint` enforces. Imports of types count too, and tests are exempt.

/** The folders directly below each folder of src/. A folder may import those, and whatever lies below them. */
const BELOW = {
  model: [],
  cel: ['model'],
  caveat: ['cel'],
  schema: ['caveat'],
  graph: ['model'],
  evaluate: ['graph', 'schema'],
  store: ['model'],
  engine: ['evaluate', 'store'],
  yaml: ['schema'],
  validate: ['evaluate', 'yaml'],
  files: ['validate'],
  api: ['engine'],
  server: ['api', 'files'],
  client: ['api'],
  backup: ['client', 'files'],
  migrate: ['backup'],
  integrations: ['client', 'server'],
  console: ['validate'],
  hosting: ['server', 'client'],
  testing: ['server', 'client'],
  cli: ['server', 'migrate', 'integrations'],
}
const RUNS_IN_BROWSER = ['model', 'cel', 'caveat', 'schema', 'graph', 'evaluate', 'yaml', 'validate', 'console']
const CEL_DIALECTS = '^src/cel/dialects/'
const USES_PROTOBUF = ['api', 'backup', 'migrate', 'server', 'client', 'cli']

const inFolders = (folders) => `^src/(${folders.join('|')})/`
const inPackages = (names) => `(^|node_modules/)(${names.join('|')})(/|$)`
const withAllBelow = (folder) => [folder, ...BELOW[folder].flatMap(withAllBelow)]
const forbid = (name, comment, from, to) => ({ name, comment, from, to, severity: 'error' })

const layerRules = Object.keys(BELOW).map((folder) =>
  forbid(
    `layer-${folder}`,
    `src/${folder} may import only from the folders below it.`,
    { path: inFolders([folder]) },
    { path: '^src/', pathNot: inFolders([...new Set(withAllBelow(folder))]) },
  ),
)

export default {
  forbidden: [
    ...layerRules,
    forbid('no-cycles', 'Files may not import each other in a circle.', {}, { circular: true }),
    forbid(
      'unknown-layer',
      'Add the folder to BELOW in .dependency-cruiser.js.',
      { path: '^src/', pathNot: inFolders(Object.keys(BELOW)) },
      {},
    ),
    forbid(
      'integrations-use-the-library',
      'Integrations reach a database only through src/client/index.ts.',
      { path: inFolders(['integrations']) },
      {
        path: inFolders(['api', 'engine', 'evaluate', 'graph', 'store', 'client']),
        pathNot: ['^src/client/index\\.ts$', '^src/store/postgres/connection/'],
      },
    ),
    forbid(
      'runs-in-browser',
      'This folder must run in a browser, so it may not use a Node built-in.',
      { path: inFolders(RUNS_IN_BROWSER), pathNot: CEL_DIALECTS },
      { dependencyTypes: ['core'] },
    ),
    forbid(
      'no-protobuf',
      'Protobuf messages stay at the edges: convert them in src/api.',
      { pathNot: inFolders(USES_PROTOBUF) },
      { path: inPackages(['protobufjs', '@protobuf-ts', '@authzed', '@grpc']) },
    ),
    forbid(
      'cel-libraries',
      'Only src/cel may import a CEL library.',
      { pathNot: inFolders(['cel']) },
      { path: inPackages(['@bufbuild/cel', '@marcbachmann/cel-js']) },
    ),
    forbid(
      'cel-dialects',
      'The dialects, and @bufbuild/cel, are slow to load and need Node, so code for the browser may not import them.',
      { path: inFolders(RUNS_IN_BROWSER), pathNot: CEL_DIALECTS },
      { path: [CEL_DIALECTS, inPackages(['@bufbuild/cel'])] },
    ),
  ],
  options: {
    tsPreCompilationDeps: true,
    exclude: { path: '^src/.*\\.test\\.ts$' },
    doNotFollow: { path: 'node_modules' },
    enhancedResolveOptions: { exportsFields: ['exports'], conditionNames: ['import', 'node', 'default', 'types'] },
    skipAnalysisNotInRules: true,
  },
}
