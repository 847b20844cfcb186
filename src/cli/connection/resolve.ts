import { existsSync } from 'node:fs'
import type { ConnectOptions } from '../../client/connection-options.js'
import { readText } from '../../files/text.js'
import { fileError } from '../../model/decode-text.js'
import { CloveError, quote } from '../../model/errors.js'
import { isLoopback } from '../../server/net/address.js'
import { type Context, contextNamed, readContexts } from '../../files/contexts-file.js'
import { KEY_FILE } from '../../server/access/key-file.js'
import { type Invocation, textFlag } from '../command/client-command.js'

const LOCAL_ENDPOINT = 'localhost:50051'

type Server = Omit<Context, 'name'>

export function currentContextName(): string | undefined {
  return readContexts().current
}

/**
 * Where a command connects: by its flags, then its variables, then the current context, and last the local default
 * server. A context that is named gives the endpoint, token and TLS settings alone. Nothing is sent yet.
 * With no token anywhere, the code of the error is `unauthenticated`.
 */
export async function connectionOf(invocation: Invocation, contextName?: string): Promise<ConnectOptions> {
  const { values } = invocation.flags
  const server = contextName === undefined ? chosenServer(invocation) : contextNamed(readContexts(), contextName)
  const { endpoint, token, certificates: ca, hostnameOverride: serverName } = server
  validateServer(server)
  return {
    endpoint,
    token,
    tls: !server.insecure && { ca, serverName, verify: !server.noVerifyCa },
    proxy: textFlag(invocation, 'proxy'),
    maxRetries: values['max-retries'],
    maxMessageBytes: values['max-message-size'] || undefined,
    headers: values['request-id'] ? { 'x-request-id': values['request-id'] } : undefined,
  }
}

export function validateServer({ endpoint, token }: Server): void {
  if (!/^[!-~]+$/.test(endpoint) || /^(https?|grpcs?):\/\//.test(endpoint))
    throw new CloveError('invalid_argument', `the endpoint ${quote(endpoint)} is not \`host:port\``)
  if (!/^[ -~]+$/.test(token)) throw new CloveError('invalid_argument', 'the token must be printable ASCII')
}

/** The TLS settings that flags or variables give, and no others. */
export function tlsSettingsOf(invocation: Invocation): Omit<Server, 'endpoint' | 'token'> {
  const { values, given } = invocation.flags
  const path = values['certificate-path']
  return {
    ...(given.has('insecure') && { insecure: values.insecure }),
    ...(given.has('no-verify-ca') && { noVerifyCa: values['no-verify-ca'] }),
    ...(given.has('certificate-path') && { certificates: path ? readCertificates(path) : undefined }),
    ...(given.has('hostname-override') && { hostnameOverride: values['hostname-override'] || undefined }),
  }
}

export function readCertificates(path: string): string {
  // Only the certificates are taken, as the file may hold a private key too.
  const blocks = readText(path).match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g)
  if (!blocks) throw fileError(path, 'it holds no certificate in PEM form')
  return `${blocks.join('\n').replace(/\s*\n\s*/g, '\n')}\n`
}

function chosenServer(invocation: Invocation): Server {
  const stored = readContexts()
  const context = stored.current === undefined ? undefined : contextNamed(stored, stored.current)
  const endpoint = textFlag(invocation, 'endpoint') ?? context?.endpoint ?? LOCAL_ENDPOINT
  const token = textFlag(invocation, 'token') ?? context?.token
  const tls = tlsSettingsOf(invocation)
  if (token !== undefined) return { ...context, ...tls, endpoint, token }
  const wantsTls = tls.noVerifyCa || tls.certificates || tls.hostnameOverride
  return { insecure: !wantsTls, ...tls, endpoint, token: localKey(endpoint, invocation.flags.values.proxy) }
}

function localKey(endpoint: string, proxy: string): string {
  const noToken = (cause: string): CloveError =>
    new CloveError('unauthenticated', `there is no token, and ${cause}: pass --token, or run \`clove context set\``)
  const [, bracketed, bare] = /^(?:\[(.+)\]|([^:]+)):\d+$/.exec(endpoint) ?? []
  // Behind a proxy, `localhost` is another machine.
  if (proxy || !isLoopback(bracketed ?? bare ?? '')) throw noToken(`./${KEY_FILE} is only for a server on this machine`)
  if (!existsSync(KEY_FILE)) throw noToken(`no ./${KEY_FILE} from a \`clove serve\` in this folder`)
  const key = readText(KEY_FILE).trim()
  if (!/^[!-~]+$/.test(key)) throw fileError(KEY_FILE, 'this is not a key on one line')
  return key
}
