// Where the cluster is and how the proxy signs in to it, from a kubeconfig or from a pod's service account.
import type { OutgoingHttpHeaders } from 'node:http'
import { isIPv6 } from 'node:net'
import { dirname, join, resolve } from 'node:path'
import { readText } from '../../../files/text.js'
import { quote } from '../../../model/errors.js'
import type { Json, JsonObject } from '../../../model/json.js'
import { invalid } from '../../../model/options.js'
import { Field } from '../../../yaml/field.js'
import { YamlFile } from '../../../yaml/file.js'
import { cloudProvider } from './client-library.js'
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
type UserKeys = Partial<Record<(typeof USER_KEYS)[number], Field>>

export interface ClusterConfig {
  readonly server: string
  /** Undefined for the system's authorities. */
  readonly ca?: Renewable<string>
  readonly skipsVerification?: boolean
  readonly serverName?: string
  readonly proxyUrl?: string
  readonly credentials: Renewable<Credentials>
  readonly impersonation?: OutgoingHttpHeaders
}

/** kubectl writes a setting that is not in use as an empty string. */
const textOf = (field: Field | undefined): string | undefined => field?.written() || undefined

function jsonOf(field: Field): Json {
  if (field.isNull) return null
  if (field.isList) return field.items('an item').map(jsonOf)
  if (field.isMapping) return Object.fromEntries(field.merged().map(([key, value]) => [key, jsonOf(value)]))
  try {
    return field.text()
  } catch {
    return JSON.parse(field.written().toLowerCase())
  }
}

/** The entry of one of the file's lists, such as `users`, that has the name. */
function entryOf(list: Field, name: Field, kind: string): Field {
  const entries = list.items(`a ${kind}`).map((entry) => new Map(entry.merged()))
  const found = entries.find((entry) => entry.get('name')?.written() === name.written())?.get(kind)
  if (!found) throw name.error(`there is no ${kind} named ${quote(name.written())}`)
  return found
}

/** PEM text that is given in base64, or else as the path of a file. */
function pemOf(data: Field | undefined, path: Field | undefined, folder: string): Renewable<string> | undefined {
  const [base64, file] = [textOf(data), textOf(path)]
  if (base64) return constant(Buffer.from(base64, 'base64').toString())
  return file ? fileContent(resolve(folder, file)) : undefined
}

const bearerOf = (token: Renewable<string>): Renewable<Credentials> =>
  combined([token], async () => ({ authorization: `Bearer ${await token.get()}` }))

async function providerOf(at: Field, folder: string, cluster: JsonObject): Promise<Renewable<Credentials>> {
  const { name, config } = at.lenient(['name', 'config'])
  const settings = new Map(config.merged())
  const [exec, tokenFile] = [settings.get('exec'), settings.get('tokenFile')]
  if (name.text() === 'oidc') return oidcProvider(config, folder)
  if (['gcp', 'azure'].includes(name.text())) return cloudProvider(name.text(), jsonOf(config) as JsonObject)
  // The official Node client has these two forms of its own.
  if (exec) return execPlugin(exec, folder, cluster)
  if (tokenFile) return bearerOf(fileContent(resolve(folder, tokenFile.text())))
  throw name.error(`unknown auth provider ${quote(name.text())}; use \`exec\` with its plugin`)
}

/** What gives the Authorization header, in kubectl's order of precedence. A plugin may give a certificate instead. */
async function signInOf(user: UserKeys, folder: string, cluster: JsonObject): Promise<Renewable<Credentials>> {
  const [tokenFile, token] = [textOf(user.tokenFile) ?? textOf(user['token-file']), textOf(user.token)]
  if (tokenFile) return bearerOf(fileContent(resolve(folder, tokenFile)))
  if (token) return bearerOf(constant(token.trim()))
  if (textOf(user.username)) {
    const pair = Buffer.from(`${textOf(user.username)}:${textOf(user.password) ?? ''}`)
    return constant({ authorization: `Basic ${pair.toString('base64')}` })
  }
  if (user.exec) return execPlugin(user.exec, folder, cluster)
  return user['auth-provider'] ? providerOf(user['auth-provider'], folder, cluster) : constant({})
}

async function credentialsOf(user: UserKeys, folder: string, cluster: JsonObject): Promise<Renewable<Credentials>> {
  const signIn = await signInOf(user, folder, cluster)
  const cert = pemOf(user['client-certificate-data'], user['client-certificate'], folder)
  const key = pemOf(user['client-key-data'], user['client-key'], folder)
  if (!cert && !key) return signIn
  if (!cert || !key) throw invalid("the kubeconfig's user needs both `client-certificate` and `client-key`")
  return combined([signIn, cert, key], async () => ({
    ...(await signIn.get()),
    cert: await cert.get(),
    key: await key.get(),
  }))
}

function impersonationOf(user: UserKeys): OutgoingHttpHeaders {
  const listOf = (field: Field): string[] => field.items('a value').map((each) => each.written())
  const extras = user['as-user-extra']?.merged() ?? []
  const headers = [
    ['impersonate-user', textOf(user.as)],
    ['impersonate-uid', textOf(user['as-uid'])],
    ['impersonate-group', user['as-groups'] && listOf(user['as-groups'])],
    ...extras.map(([key, values]) => [`impersonate-extra-${encodeURIComponent(key)}`, listOf(values)] as const),
  ] as const
  return Object.fromEntries(headers.filter(([, value]) => value?.length))
}

/** The current context of a kubeconfig. Paths in it are relative to its folder. Errors never quote a secret. */
export async function readKubeconfig(path: string): Promise<ClusterConfig> {
  const folder = dirname(resolve(path))
  const file = YamlFile.firstIn(path, readText(path), () => false)
  const top = Field.topOf(file, 'a kubeconfig').lenient(['current-context', 'contexts', 'clusters', 'users'])
  const context = entryOf(top.contexts, top['current-context'], 'context').lenient(['cluster', 'user'])
  const cluster = entryOf(top.clusters, context.cluster, 'cluster').lenient(['server'], CLUSTER_KEYS)
  const user = entryOf(top.users, context.user, 'user').lenient([], USER_KEYS)

  const server = cluster.server.text()
  const skipsVerification = cluster['insecure-skip-tls-verify']?.boolean() ?? false
  if (!/^https?:\/\//.test(server) || !URL.canParse(server)) throw cluster.server.error('`server` is no http(s) URL')
  if (server.startsWith('http:') && !skipsVerification)
    throw cluster.server.error('a cluster without TLS needs `insecure-skip-tls-verify: true`')
  const ca = pemOf(cluster['certificate-authority-data'], cluster['certificate-authority'], folder)
  if (ca && !(await ca.get()).includes('CERTIFICATE-----'))
    throw (cluster['certificate-authority-data'] ?? cluster.server).error(
      "the cluster's authority is no PEM certificate",
    )
  const [serverName, proxyUrl] = [textOf(cluster['tls-server-name']), textOf(cluster['proxy-url'])]
  const extensions = cluster.extensions?.items('an extension').map((each) => jsonOf(each) as JsonObject)
  const forPlugins = {
    server,
    'tls-server-name': serverName,
    'insecure-skip-tls-verify': skipsVerification,
    'certificate-authority-data': ca && Buffer.from(await ca.get()).toString('base64'),
    'proxy-url': proxyUrl,
    config: extensions?.find(({ name }) => name === EXEC_EXTENSION)?.extension,
  } as JsonObject
  const credentials = await credentialsOf(user, folder, forPlugins)
  return { server, ca, skipsVerification, serverName, proxyUrl, credentials, impersonation: impersonationOf(user) }
}

/** The address at which a pod reaches its own cluster. Undefined outside a pod. */
export function serverOfPod(): string | undefined {
  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port } = process.env
  return host && port ? `https://${isIPv6(host) ? `[${host}]` : host}:${port}` : undefined
}

/** The pod's service account. The kubelet replaces both of its files while the proxy runs. */
export function inClusterConfig(folder = SERVICE_ACCOUNT_FOLDER): ClusterConfig {
  const server = serverOfPod()
  if (!server) throw invalid('this is not a pod: KUBERNETES_SERVICE_HOST and _PORT are not set')
  return { server, ca: fileContent(join(folder, 'ca.crt')), credentials: bearerOf(fileContent(join(folder, 'token'))) }
}
