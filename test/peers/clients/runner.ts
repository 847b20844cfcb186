// Runs the program that makes calls through one official client. It reads a line of JSON for each call, and prints a
// line with the same `id` when that call ends. Calls may overlap. Messages are in proto JSON.
//
// A call has:
//   target      `endpoint`, with `certPath` for TLS and `key` for a bearer token
//   method      such as `CheckPermission`
//   requests    one message, or any number for an import
//   headers, timeoutMs, gzip
//   cancelOn    cancels a stream of responses at the first message whose compact JSON contains this text
//   ending      what an import does in place of closing its stream: `cancel` or `never`
//
// A result has `messages`, and either `cancelled` or `headers`, `trailers` and, for an error, `status` as a
// google.rpc.Status. It has only `unsupported` if the client lacks the method or a field, which it then names.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { delimiter } from 'node:path'
import { createInterface } from 'node:readline'
import { onTestFinished } from 'vitest'
import { goProgram, JAVA_BUILT, PEERS, PYTHON } from '../support/programs.js'

const COMMANDS = {
  Go: [goProgram('client')],
  Python: [PYTHON, `${PEERS}python/client.py`],
  Java: ['java', '-XX:TieredStopAtLevel=1', '-cp', `${JAVA_BUILT}${delimiter}${JAVA_BUILT}/*`, 'Client'],
}

/** Starts a client's program until the test ends, and returns the function that makes a call. */
export function startRunner(client) {
  const [program, ...args] = COMMANDS[client]
  // No proxy setting of the developer's reaches the client.
  const child = spawn(program, args, { env: { PATH: process.env.PATH } })
  let log = ''
  child.stderr.on('data', (text) => (log += text))
  child.stdin.on('error', () => {})
  const exited = once(child, 'close').catch((error) => (log += error.message))
  onTestFinished(async () => {
    child.kill('SIGKILL')
    await exited
  })

  const waiting = []
  createInterface(child.stdout).on('line', (line) => {
    const { id, ...result } = JSON.parse(line)
    waiting[id](result)
  })
  return (call) =>
    new Promise((resolve, reject) => {
      child.stdin.write(`${JSON.stringify({ ...call, id: waiting.push(resolve) - 1 })}\n`)
      exited.then(() => reject(new Error(`The ${client} client ended during ${call.method}: ${log}`)))
    })
}
