// Decides which server a client command talks to, and with which token and TLS settings. The key in `./clove.key` is
// only ever sent to a loopback address, and never through `--proxy`.

import { existsSync } from 'node:fs'
import type { ConnectOptions } from '../../client/connection-options.js'
import { readCertificates } from '../../files/certificates.js'
import { type Context, readContexts, requireContext } from '../../files/contexts-file.js'
import { readText } from '../../files/text.js'
import { fileError } from '../../model/decode-text.js'
import { CloveError, quote } from '../../model/errors.js'
import { KEY_FILE } from '../../server/access/key-file.js'
import { isLoopback } from '../../server/net/address.js'
import { type Invocation, nonEmptyFlag } from '../command/client-command.js'

const LOCAL_ENDPOINT = 'localhost:50051'

type ServerSettings = Omit<Context, 'name'>

export function currentContextName(): string | undefined {
  return readContexts().current
}

/**
 * Returns the connection options, without connecting. Each setting comes from the first of these that has it: a flag, a
 * variable, the current context, and the defaults for a local server.
 *
 * With `contextName`, the endpoint, token and TLS settings come from that context alone. If there is no token anywhere,
 * the error's code is `unauthenticated`.
 */
export async function resolveConnection(invocation: Invocation, contextName?: string): Promise<ConnectOptions> {
  const { values } = invocation.flags
  const server = contextName === undefined ? resolveServer(invocation) : requireContext(readContexts(), contextName)
  const { endpoint, token, certificates: ca, hostnameOverride: serverName } = server
  validateServer(server)
  return {
    endpoint,
    token,
    tls: !server.insecure && { ca, serverName, verify: !server.noVerifyCa },
    proxy: nonEmptyFlag(invocation, 'proxy'),
    maxRetries: values['max-retries'],
    maxMessageBytes: values['max-message-size'] || undefined,
    headers: values['request-id'] ? { 'x-request-id': values['request-id'] } : undefined,
  }
}

export function validateServer({ endpoint, token }: ServerSettings): void {
  if (!/^[!-~]+$/.test(endpoint) || /^(https?|grpcs?):\/\//.test(endpoint))
    throw new CloveError('invalid_argument', `the endpoint ${quote(endpoint)} is not \`host:port\``)
  if (!/^[ -~]+$/.test(token)) throw new CloveError('invalid_argument', 'the token must be printable ASCII')
}

/** Returns only the TLS settings that a flag or variable sets, so that they can be laid over those of a context. */
export function tlsSettingsFromFlags(invocation: Invocation): Omit<ServerSettings, 'endpoint' | 'token'> {
  const { values, given } = invocation.flags
  const path = values['certificate-path']
  return {
    ...(given.has('insecure') && { insecure: values.insecure }),
    ...(given.has('no-verify-ca') && { noVerifyCa: values['no-verify-ca'] }),
    ...(given.has('certificate-path') && { certificates: path ? readCertificates(path) : undefined }),
    ...(given.has('hostname-override') && { hostnameOverride: values['hostname-override'] || undefined }),
  }
}

function resolveServer(invocation: Invocation): ServerSettings {
  const stored = readContexts()
  const context = stored.current === undefined ? undefined : requireContext(stored, stored.current)
  const endpoint = nonEmptyFlag(invocation, 'endpoint') ?? context?.endpoint ?? LOCAL_ENDPOINT
  const token = nonEmptyFlag(invocation, 'token') ?? context?.token
  const tls = tlsSettingsFromFlags(invocation)
  if (token !== undefined) return { ...context, ...tls, endpoint, token }
  const hasTlsFlags = tls.noVerifyCa || tls.certificates || tls.hostnameOverride
  return { insecure: !hasTlsFlags, ...tls, endpoint, token: readLocalKey(endpoint, invocation.flags.values.proxy) }
}

function readLocalKey(endpoint: string, proxy: string): string {
  const noTokenError = (cause: string): CloveError =>
    new CloveError('unauthenticated', `there is no token, and ${cause}: pass --token, or run \`clove context set\``)
  const [, bracketed, bare] = /^(?:\[(.+)\]|([^:]+)):\d+$/.exec(endpoint) ?? []
  // Behind a proxy, `localhost` is another machine.
  if (proxy || !isLoopback(bracketed ?? bare ?? ''))
    throw noTokenError(`./${KEY_FILE} is only for a server on this machine`)
  if (!existsSync(KEY_FILE)) throw noTokenError(`no ./${KEY_FILE} from a \`clove serve\` in this folder`)
  const key = readText(KEY_FILE).trim()
  if (!/^[!-~]+$/.test(key)) throw fileError(KEY_FILE, 'this is not a key on one line')
  return key
}
