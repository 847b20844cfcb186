import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { onTestFinished } from 'vitest'
import { tempFolder } from './temp.js'

export const COMMAND = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url))
export const KEY = 'a-test-key'
export const ANY_PORT = '127.0.0.1:0'
/** Keeps a server off every fixed port. */
export const QUIET = ['--grpc-addr', ANY_PORT, '--metrics-enabled=false']

/** Runs the built command, and kills it when the test ends. `wrapper` is a command line to run it under. */
export function launch(args, { cwd = tempFolder(), env = {}, wrapper = [], input = undefined } = {}) {
  // No test relies on the developer's extra authorities, and reading them makes Node 20 start three times slower.
  const inherited = Object.entries(process.env).filter(([name]) => !/^(CLOVE|SPICEDB|ZED|NODE_EXTRA_CA)_/.test(name))
  // Contexts are kept under the test's folder, never the developer's own.
  const home = { XDG_CONFIG_HOME: join(cwd, 'config') }
  const [program, ...rest] = [...wrapper, process.execPath, COMMAND, ...args]
  const child = spawn(program, rest, { cwd, env: { ...Object.fromEntries(inherited), ...home, ...env } })
  if (input !== undefined) child.stdin.on('error', () => {}).end(input)
  const output = { stdout: '', stderr: '' }
  for (const name of ['stdout', 'stderr']) child[name].on('data', (text) => (output[name] += text))
  const exited = once(child, 'close').then(([code]) => ({ code, ...output }))
  const stop = (signal = 'SIGTERM') => {
    child.kill(signal)
    return exited
  }
  onTestFinished(() => stop('SIGKILL'))
  const log = () =>
    output.stderr
      .split('\n')
      .slice(0, -1)
      .filter((line) => line.startsWith('{'))
      .map((line) => JSON.parse(line))
  return { child, cwd, output, exited, stop, log }
}

export const run = (args, options?) => launch(args, options).exited

/** Starts a server, and waits until it is ready. */
export async function start(args, options?) {
  const server = launch(args, options)
  const addressOf = (purpose) => server.log().find(({ message }) => message === `serving ${purpose}`)?.address
  await new Promise((resolve, reject) => {
    server.child.stderr.on('data', () => server.log().some(({ message }) => message === 'ready') && resolve())
    server.exited.then(({ stderr }) => reject(new Error(`the server did not start: ${stderr}`)))
  })
  return { ...server, addressOf, endpoint: addressOf('gRPC') }
}

export const serve = (args = [], options?) => start(['serve', '--grpc-preshared-key', KEY, ...QUIET, ...args], options)
