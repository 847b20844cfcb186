// Runs a kubeconfig's `exec` plugin: a program that prints credentials, as the cloud providers' plugins do.

import { execFile } from 'node:child_process'
import { resolve } from 'node:path'
import type { JsonObject } from '../../../model/json.js'
import type { YamlField } from '../../../yaml/field.js'
import { type Credentials, cached, type Expiring, type Renewable } from './renewable.js'

const TIMEOUT_MS = 60_000
const MAX_OUTPUT_BYTES = 1024 * 1024
const DEFAULT_VERSION = 'client.authentication.k8s.io/v1beta1'

interface ExecStatus {
  readonly token?: string
  readonly clientCertificateData?: string
  readonly clientKeyData?: string
  readonly expirationTimestamp?: string
}

/** Errors never quote the output, which may hold a secret. */
function parseExecCredential(output: string, command: string): Expiring<Credentials> {
  let status: ExecStatus | undefined
  try {
    status = JSON.parse(output).status
  } catch {
    // Reported below.
  }
  const { token, clientCertificateData: cert, clientKeyData: key, expirationTimestamp } = status ?? {}
  if (!token && !(cert && key)) throw new Error(`${command} printed no ExecCredential with a token or a certificate`)
  return {
    value: { ...(token && { authorization: `Bearer ${token}` }), ...(cert && key && { cert, key }) },
    // Credentials without an expiry are used until the cluster rejects them.
    expiresAt: Date.parse(expirationTimestamp ?? '') || Number.POSITIVE_INFINITY,
  }
}

/** `folder` is the kubeconfig's folder. `cluster` is passed to a plugin that has `provideClusterInfo`. */
export function execPlugin(node: YamlField, folder: string, cluster: JsonObject): Renewable<Credentials> {
  const keys = node.lenientRecord(
    ['command'],
    ['args', 'env', 'apiVersion', 'provideClusterInfo', 'interactiveMode', 'installHint'],
  )
  if (keys.interactiveMode?.text() === 'Always')
    throw keys.interactiveMode.error('`interactiveMode: Always` needs a terminal, which the proxy does not have')
  const configuredCommand = keys.command.text()
  const command = /[/\\]/.test(configuredCommand) ? resolve(folder, configuredCommand) : configuredCommand
  const args = keys.args?.items('an argument').map((each) => each.scalarText()) ?? []
  const variables = (keys.env?.items('a variable') ?? []).map((each) => {
    const { name, value } = each.lenientRecord(['name'], ['value'])
    return [name.text(), value?.scalarText() ?? '']
  })
  const request = {
    kind: 'ExecCredential',
    apiVersion: keys.apiVersion?.text() ?? DEFAULT_VERSION,
    spec: { interactive: false, ...(keys.provideClusterInfo?.boolean() && { cluster }) },
  }
  const env = { ...process.env, ...Object.fromEntries(variables), KUBERNETES_EXEC_INFO: JSON.stringify(request) }
  const hint = keys.installHint ? `: ${keys.installHint.text().trim().replace(/\s+/g, ' ')}` : ''

  const run = (): Promise<string> =>
    new Promise((succeed, fail) => {
      const options = { env, timeout: TIMEOUT_MS, maxBuffer: MAX_OUTPUT_BYTES }
      execFile(command, args, options, (error, stdout, stderr) => {
        if (!error) succeed(stdout)
        else if (error.code === 'ENOENT') fail(new Error(`${configuredCommand} is not installed${hint}`))
        else
          fail(
            new Error(`${configuredCommand} failed (${error.signal ?? error.code}): ${stderr.trim().split('\n')[0]}`),
          )
      }).stdin?.end()
    })
  return cached(async () => parseExecCredential(await run(), configuredCommand))
}
