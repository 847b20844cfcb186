// Builds the programs that the peer tests run. What is up to date is left as it is.
import { execFileSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { dirname } from 'node:path'
import { BUILT, GO_TOOLS, goProgram, JAVA_BUILT, PEERS, PYTHON, PYTHON_BUILT } from './support/programs.js'

function run(command, args, { cwd = PEERS, env = {} } = {}) {
  try {
    execFileSync(command, args, { cwd, env: { ...process.env, ...env }, stdio: ['ignore', 2, 2] })
  } catch (error) {
    const cause = error.code === 'ENOENT' ? 'it is not installed; see CONTRIBUTING.md' : 'it failed'
    console.error(`The peer tests need \`${[command, ...args].join(' ')}\`, but ${cause}.`)
    process.exit(1)
  }
}

/** Makes `folder` afresh, unless it was made from the same `sources`. */
function buildFolder(folder, sources, build) {
  const hash = createHash('sha256')
  for (const source of sources) hash.update(readFileSync(`${PEERS}${source}`))
  const [stamp, digest] = [`${folder}/sources.sha256`, hash.digest('hex')]
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === digest) return
  rmSync(folder, { recursive: true, force: true })
  build()
  writeFileSync(stamp, digest)
}

// Kubernetes' libraries have a module of their own, so that they cannot change what SpiceDB is built with.
for (const module of ['go', 'kubernetes']) run('go', ['build', '-o', `${BUILT}/`, './...'], { cwd: PEERS + module })
for (const [name, source] of Object.entries(GO_TOOLS)) {
  if (!existsSync(goProgram(name))) run('go', ['install', source], { env: { GOBIN: dirname(goProgram(name)) } })
}

buildFolder(PYTHON_BUILT, ['python/requirements.txt'], () => {
  run('python3', ['-m', 'venv', PYTHON_BUILT])
  run(PYTHON, [
    '-m',
    'pip',
    'install',
    '--quiet',
    '--disable-pip-version-check',
    '--no-deps',
    '-r',
    'python/requirements.txt',
  ])
})

buildFolder(JAVA_BUILT, ['java/pom.xml', 'java/Client.java'], () => {
  const copy = 'org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies'
  run('mvn', ['--batch-mode', '--quiet', '--file', 'java/pom.xml', copy, `-DoutputDirectory=${JAVA_BUILT}`])
  run('javac', ['-cp', `${JAVA_BUILT}/*`, '-d', JAVA_BUILT, 'java/Client.java'])
})
