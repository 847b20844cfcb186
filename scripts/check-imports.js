// Fails when a folder of src/ imports from one that is not below it. The linter finds cycles between files.
import { readdirSync, readFileSync } from 'node:fs'
import { isBuiltin } from 'node:module'
import { dirname, join, sep } from 'node:path'
import ts from 'typescript'

/** The folders directly below each folder. Whatever lies below those may be imported too. */
const BELOW = {
  model: [],
  caveat: ['model'],
  schema: ['caveat'],
  graph: ['model'],
  evaluate: ['graph', 'schema'],
  store: ['model'],
  engine: ['evaluate', 'store'],
  validate: ['evaluate'],
  files: ['validate'],
  backup: ['api', 'files'],
  api: ['engine'],
  server: ['api', 'files'],
  client: ['api'],
  integrations: ['client', 'server'],
  console: ['validate'],
  hosting: ['server', 'client'],
  testing: ['server', 'client'],
  cli: ['server', 'client', 'backup', 'integrations'],
}
const PRIVATE_TO_INTEGRATIONS =
  /^(api|engine|evaluate|graph)\/|^store\/(?!postgres\/connection\/)|^client\/(?!index\.js)/
const RUNS_IN_BROWSER = ['model', 'caveat', 'schema', 'graph', 'evaluate', 'validate', 'console']
const KNOWS_PROTOBUF = ['api', 'backup', 'server', 'client', 'cli']
const PROTOBUF_PACKAGES = /^(protobufjs|@protobuf-ts\/|@authzed\/|@grpc\/)/

const reaches = (from, to) => from === to || BELOW[from].some((next) => reaches(next, to))

function fault(file, specifier) {
  const folder = file.split(sep)[0]
  if (!(folder in BELOW)) return 'its folder has no place in scripts/check-imports.js'
  if (specifier.startsWith('.')) {
    const target = join(dirname(file), specifier).split(sep)[0]
    const inside = join(dirname(file), specifier).split(sep).join('/')
    if (folder === 'integrations' && PRIVATE_TO_INTEGRATIONS.test(inside))
      return 'integrations reach a database only through client/index.js'
    return reaches(folder, target) ? undefined : `${target} is not below ${folder}`
  }
  if (isBuiltin(specifier) && RUNS_IN_BROWSER.includes(folder)) return `${folder} must run in a browser`
  if (PROTOBUF_PACKAGES.test(specifier) && !KNOWS_PROTOBUF.includes(folder)) return `${folder} knows no protobuf`
  return undefined
}

const root = process.argv[2] ?? 'src'
const files = readdirSync(root, { recursive: true }).filter((file) => /(?<!\.test)\.tsx?$/.test(file))
for (const file of files) {
  for (const { fileName } of ts.preProcessFile(readFileSync(join(root, file), 'utf8')).importedFiles) {
    const reason = fault(file, fileName)
    if (!reason) continue
    console.error(`${join(root, file)} imports ${fileName}, but ${reason}`)
    process.exitCode = 1
  }
}
if (!process.exitCode) console.log(`Imports point down in all ${files.length} source files.`)
