// Reads the cluster's address and the proxy's credentials, from a kubeconfig or from a pod's service account.

import type { OutgoingHttpHeaders } from 'node:http'
import { isIPv6 } from 'node:net'
import { dirname, join, resolve } from 'node:path'
import { readText } from '../../../files/text.js'
import { invalidArgumentError, quote } from '../../../model/errors.js'
import type { Json, JsonObject } from '../../../model/json.js'
import { YamlField } from '../../../yaml/field.js'
import { YamlFile } from '../../../yaml/file.js'
import { cloudAuthProvider } from './client-library.js'
import { execPlugin } from './exec-plugin.js'
import { oidcProvider } from './oidc-provider.js'
import { type Credentials, combined, constant, fileContent, type Renewable } from './renewable.js'

const SERVICE_ACCOUNT_FOLDER = '/var/run/secrets/kubernetes.io/serviceaccount'
const EXEC_EXTENSION = 'client.authentication.k8s.io/exec'
const CLUSTER_KEYS = [
  'certificate-authority',
  'certificate-authority-data',
  'insecure-skip-tls-verify',
  'tls-server-name',
  'proxy-url',
  'extensions',
] as const
const USER_KEYS = [
  'token',
  'tokenFile',
  'token-file',
  'username',
  'password',
  'client-certificate',
  'client-certificate-data',
  'client-key',
  'client-key-data',
  'exec',
  'auth-provider',
  'as',
  'as-uid',
  'as-groups',
  'as-user-extra',
] as const
type UserFields = Partial<Record<(typeof USER_KEYS)[number], YamlField>>

export interface ClusterConfig {
  readonly server: string
  /** The certificate authorities to trust. If undefined, the system's are used. */
  readonly ca?: Renewable<string>
  readonly skipsVerification?: boolean
  readonly serverName?: string
  readonly proxyUrl?: string
  readonly credentials: Renewable<Credentials>
  readonly impersonation?: OutgoingHttpHeaders
}

/** kubectl writes a setting that is not in use as an empty string. */
const optionalText = (field: YamlField | undefined): string | undefined => field?.scalarText() || undefined

function toJson(field: YamlField): Json {
  if (field.isNull) return null
  if (field.isList) return field.items('an item').map(toJson)
  if (field.isMapping) return Object.fromEntries(field.nonNullEntries().map(([key, value]) => [key, toJson(value)]))
  try {
    return field.text()
  } catch {
    return JSON.parse(field.scalarText().toLowerCase())
  }
}

/** Returns the entry with this name from one of the file's lists, such as `users`. */
function findNamedEntry(list: YamlField, name: YamlField, kind: string): YamlField {
  const entries = list.items(`a ${kind}`).map((entry) => new Map(entry.nonNullEntries()))
  const found = entries.find((entry) => entry.get('name')?.scalarText() === name.scalarText())?.get(kind)
  if (!found) throw name.error(`there is no ${kind} named ${quote(name.scalarText())}`)
  return found
}

/** Reads PEM text that is given inline as base64, or else as the path of a file. */
function readPem(
  data: YamlField | undefined,
  path: YamlField | undefined,
  folder: string,
): Renewable<string> | undefined {
  const [base64, file] = [optionalText(data), optionalText(path)]
  if (base64) return constant(Buffer.from(base64, 'base64').toString())
  return file ? fileContent(resolve(folder, file)) : undefined
}

const bearerCredentials = (token: Renewable<string>): Renewable<Credentials> =>
  combined([token], async () => ({ authorization: `Bearer ${await token.get()}` }))

async function authProviderCredentials(
  node: YamlField,
  folder: string,
  cluster: JsonObject,
): Promise<Renewable<Credentials>> {
  const { name, config } = node.lenientRecord(['name', 'config'])
  const settings = new Map(config.nonNullEntries())
  const [exec, tokenFile] = [settings.get('exec'), settings.get('tokenFile')]
  if (name.text() === 'oidc') return oidcProvider(config, folder)
  if (['gcp', 'azure'].includes(name.text())) return cloudAuthProvider(name.text(), toJson(config) as JsonObject)
  // These two forms are specific to the official Node client.
  if (exec) return execPlugin(exec, folder, cluster)
  if (tokenFile) return bearerCredentials(fileContent(resolve(folder, tokenFile.text())))
  throw name.error(`unknown auth provider ${quote(name.text())}; use \`exec\` with its plugin`)
}

/**
 * Chooses the source of the Authorization header, in kubectl's order of precedence. A plugin may supply a certificate
 * instead.
 */
async function primaryCredentials(
  user: UserFields,
  folder: string,
  cluster: JsonObject,
): Promise<Renewable<Credentials>> {
  const [tokenFile, token] = [
    optionalText(user.tokenFile) ?? optionalText(user['token-file']),
    optionalText(user.token),
  ]
  if (tokenFile) return bearerCredentials(fileContent(resolve(folder, tokenFile)))
  if (token) return bearerCredentials(constant(token.trim()))
  if (optionalText(user.username)) {
    const pair = Buffer.from(`${optionalText(user.username)}:${optionalText(user.password) ?? ''}`)
    return constant({ authorization: `Basic ${pair.toString('base64')}` })
  }
  if (user.exec) return execPlugin(user.exec, folder, cluster)
  return user['auth-provider'] ? authProviderCredentials(user['auth-provider'], folder, cluster) : constant({})
}

async function userCredentials(user: UserFields, folder: string, cluster: JsonObject): Promise<Renewable<Credentials>> {
  const primary = await primaryCredentials(user, folder, cluster)
  const cert = readPem(user['client-certificate-data'], user['client-certificate'], folder)
  const key = readPem(user['client-key-data'], user['client-key'], folder)
  if (!cert && !key) return primary
  if (!cert || !key)
    throw invalidArgumentError("the kubeconfig's user needs both `client-certificate` and `client-key`")
  return combined([primary, cert, key], async () => ({
    ...(await primary.get()),
    cert: await cert.get(),
    key: await key.get(),
  }))
}

function impersonationHeaders(user: UserFields): OutgoingHttpHeaders {
  const toStrings = (field: YamlField): string[] => field.items('a value').map((each) => each.scalarText())
  const extras = user['as-user-extra']?.nonNullEntries() ?? []
  const headers = [
    ['impersonate-user', optionalText(user.as)],
    ['impersonate-uid', optionalText(user['as-uid'])],
    ['impersonate-group', user['as-groups'] && toStrings(user['as-groups'])],
    ...extras.map(([key, values]) => [`impersonate-extra-${encodeURIComponent(key)}`, toStrings(values)] as const),
  ] as const
  return Object.fromEntries(headers.filter(([, value]) => value?.length))
}

/** Reads the current context of a kubeconfig. Paths in it are relative to its folder. Errors never quote a secret. */
export async function readKubeconfig(path: string): Promise<ClusterConfig> {
  const folder = dirname(resolve(path))
  const file = YamlFile.firstDocument(path, readText(path), () => false)
  const top = YamlField.root(file, 'a kubeconfig').lenientRecord(['current-context', 'contexts', 'clusters', 'users'])
  const context = findNamedEntry(top.contexts, top['current-context'], 'context').lenientRecord(['cluster', 'user'])
  const cluster = findNamedEntry(top.clusters, context.cluster, 'cluster').lenientRecord(['server'], CLUSTER_KEYS)
  const user = findNamedEntry(top.users, context.user, 'user').lenientRecord([], USER_KEYS)

  const server = cluster.server.text()
  const skipsVerification = cluster['insecure-skip-tls-verify']?.boolean() ?? false
  if (!/^https?:\/\//.test(server) || !URL.canParse(server)) throw cluster.server.error('`server` is no http(s) URL')
  if (server.startsWith('http:') && !skipsVerification)
    throw cluster.server.error('a cluster without TLS needs `insecure-skip-tls-verify: true`')
  const ca = readPem(cluster['certificate-authority-data'], cluster['certificate-authority'], folder)
  if (ca && !(await ca.get()).includes('CERTIFICATE-----'))
    throw (cluster['certificate-authority-data'] ?? cluster.server).error(
      "the cluster's authority is no PEM certificate",
    )
  const [serverName, proxyUrl] = [optionalText(cluster['tls-server-name']), optionalText(cluster['proxy-url'])]
  const extensions = cluster.extensions?.items('an extension').map((each) => toJson(each) as JsonObject)
  const pluginClusterInfo = {
    server,
    'tls-server-name': serverName,
    'insecure-skip-tls-verify': skipsVerification,
    'certificate-authority-data': ca && Buffer.from(await ca.get()).toString('base64'),
    'proxy-url': proxyUrl,
    config: extensions?.find(({ name }) => name === EXEC_EXTENSION)?.extension,
  } as JsonObject
  const credentials = await userCredentials(user, folder, pluginClusterInfo)
  return { server, ca, skipsVerification, serverName, proxyUrl, credentials, impersonation: impersonationHeaders(user) }
}

/** Returns the address at which a pod reaches its own cluster, or undefined outside a pod. */
export function inClusterServerUrl(): string | undefined {
  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port } = process.env
  return host && port ? `https://${isIPv6(host) ? `[${host}]` : host}:${port}` : undefined
}

/** Uses the pod's service account. The kubelet replaces its token and its CA file while the proxy runs. */
export function inClusterConfig(folder = SERVICE_ACCOUNT_FOLDER): ClusterConfig {
  const server = inClusterServerUrl()
  if (!server) throw invalidArgumentError('this is not a pod: KUBERNETES_SERVICE_HOST and _PORT are not set')
  return {
    server,
    ca: fileContent(join(folder, 'ca.crt')),
    credentials: bearerCredentials(fileContent(join(folder, 'token'))),
  }
}
