import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { join } from 'node:path'
import { onTestFinished } from 'vitest'
import { KEY } from '../../support/clove.js'
import { tempFolder } from '../../support/temp.js'
import { goProgram } from './programs.js'

/** Runs one of the Go tools with none of the developer's variables, and kills it when the test ends. */
export function launchTool(name, args, { cwd = undefined, env = {}, input = '' } = {}) {
  const child = spawn(goProgram(name), args, { cwd, env })
  child.stdin.on('error', () => {}).end(input)
  const output = { stdout: '', stderr: '' }
  for (const stream of ['stdout', 'stderr'])
    child[stream].setEncoding('utf8').on('data', (text) => (output[stream] += text))
  const exited = once(child, 'close').then(([code]) => ({ code, ...output }))
  onTestFinished(() => void child.kill('SIGKILL'))
  return { output, exited }
}

export const runTool = (name, args, options?) => launchTool(name, args, options).exited

/** The real zed, with its home and keyring in `cwd`, and its update check off. `line` is split at spaces. */
export function zedIn(cwd = tempFolder()) {
  const env = { HOME: cwd, XDG_CONFIG_HOME: join(cwd, 'config'), ZED_KEYRING_PASSWORD: 'a-test-password' }
  const launch = (line, input = '') =>
    launchTool('zed', ['--skip-version-check', ...line.split(' ')], { cwd, env, input })
  const run = (line, input?) => launch(line, input).exited
  /** What a command prints. It must succeed. */
  async function output(line, input?) {
    const { code, stdout, stderr } = await run(line, input)
    if (code !== 0) throw new Error(`zed ${line}: exit ${code}: ${stderr}`)
    return stdout
  }
  return { cwd, launch, run, output }
}

/** How zed and `clove` are told to trust a server of `startServer`. */
export const trustFlags = ({ certPath }) => (certPath ? `--certificate-path=${certPath}` : '--insecure')

export const connectionFlags = (server) => `--endpoint=${server.endpoint} --token=${KEY} ${trustFlags(server)}`
