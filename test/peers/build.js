// Builds the programs that the peer tests run. What is up to date is left as it is.
import { execFileSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import { dirname } from 'node:path'
import { BUILT, GO_TOOLS, goProgram, PEERS } from './support/programs.js'

function run(command, args, { cwd = PEERS, env = {} } = {}) {
  try {
    execFileSync(command, args, { cwd, env: { ...process.env, ...env }, stdio: ['ignore', 2, 2] })
  } catch (error) {
    const cause = error.code === 'ENOENT' ? 'it is not installed; see CONTRIBUTING.md' : 'it failed'
    console.error(`The peer tests need \`${[command, ...args].join(' ')}\`, but ${cause}.`)
    process.exit(1)
  }
}

run('go', ['build', '-o', `${BUILT}/`, './...'], { cwd: `${PEERS}go` })
for (const [name, source] of Object.entries(GO_TOOLS)) {
  if (!existsSync(goProgram(name))) run('go', ['install', source], { env: { GOBIN: dirname(goProgram(name)) } })
}
