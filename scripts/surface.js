// Prints everything that programs can depend on, a line each. test/promises/surface.txt is its record.
import { readFileSync } from 'node:fs'
import ts from 'typescript'
import { METHODS } from '../dist/api/methods.js'
import { createProgram } from '../dist/cli/program.js'
import { routesOf } from '../dist/integrations/policy/api/handler.js'
import { buildPolicy } from '../dist/integrations/policy/compiler/build.js'
import { readPolicyFiles } from '../dist/integrations/policy/compiler/files.js'
import { serviceOf } from '../dist/integrations/policy/service.js'
import { ROUTES } from '../dist/server/http/routes.js'

const MAX_DEPTH = 3
const { exports: entryPoints } = JSON.parse(readFileSync('package.json', 'utf8'))
const typings = Object.entries(entryPoints)
  .filter(([, file]) => file.endsWith('.js'))
  .map(([entry, file]) => [`clovedb${entry.slice(1)}`, file.replace(/\.js$/, '.d.ts')])
const compiler = ts.createProgram(
  typings.map(([, file]) => file),
  { strict: true, module: ts.ModuleKind.NodeNext, types: [] },
)
const checker = compiler.getTypeChecker()

const isOurs = (symbol) => symbol?.declarations?.some((node) => !node.getSourceFile().fileName.includes('node_modules'))
const exportsOf = (file) => checker.getExportsOfModule(checker.getSymbolAtLocation(compiler.getSourceFile(file)))
const targetOf = (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol)
const exported = new Set(typings.flatMap(([, file]) => exportsOf(file).map(targetOf)))

/** A type's members, options and literal values. A type that is exported is described once, under its own name. */
function* partsOf(path, type, depth) {
  if (depth > MAX_DEPTH || (depth > 0 && (exported.has(type.aliasSymbol) || exported.has(type.symbol)))) return
  if (type.isStringLiteral()) return yield `${path} = ${type.value}`
  if (type.isUnion()) return yield* type.types.flatMap((each) => [...partsOf(path, each, depth)])
  if (type.symbol && !isOurs(type.symbol) && type.objectFlags & ts.ObjectFlags.Reference)
    return yield* checker.getTypeArguments(type).flatMap((each) => [...partsOf(path, each, depth || 1)])
  for (const signature of type.getCallSignatures()) {
    for (const [index, parameter] of signature.parameters.entries()) {
      yield `${path}(${index + 1})`
      yield* partsOf(`${path}(${index + 1})`, checker.getTypeOfSymbol(parameter), depth + 1)
    }
    yield* partsOf(`${path}()`, signature.getReturnType(), depth + 1)
  }
  for (const member of type.getProperties().filter(isOurs)) {
    yield `${path}.${member.name}`
    yield* partsOf(`${path}.${member.name}`, checker.getTypeOfSymbol(member), depth + 1)
  }
}

function* library() {
  for (const [entry, file] of typings) {
    for (const symbol of exportsOf(file)) {
      const target = targetOf(symbol)
      const type =
        target.flags & ts.SymbolFlags.Type ? checker.getDeclaredTypeOfSymbol(target) : checker.getTypeOfSymbol(target)
      yield `${entry} ${symbol.name}`
      yield* partsOf(`${entry} ${symbol.name}`, type, 0)
    }
  }
}

function* commandLine(command, path) {
  const flags = command.options.flatMap(({ long, short }) => [long, short]).filter(Boolean)
  yield `${path}: ${[...command.aliases(), ...flags].sort().join(' ')}`.trim()
  for (const each of command.commands) yield* commandLine(each, `${path} ${each.name()}`)
}

const policy = buildPolicy(readPolicyFiles(['examples/policy.yaml']), {}, () => {})
const lines = [
  ...library(),
  ...commandLine(createProgram(), 'clove'),
  ...METHODS.map(({ path }) => `gRPC ${path}`),
  ...[...ROUTES.keys()].map((path) => `HTTP ${path}`),
  ...[...routesOf(serviceOf(policy)).keys()].map((route) => `policy ${route}`),
]
console.log([...new Set(lines)].sort().join('\n'))
