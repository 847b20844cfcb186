// The two rare parts of a kubeconfig that are left to the official Node client, which is loaded only for them.
import type { Agent } from 'node:http'
import type { AgentOptions, RequestOptions } from 'node:https'
import type { JsonObject } from '../../../model/json.js'
import { loadPeer } from '../../peer-dependencies/load.js'
import type { Credentials, Renewable } from './renewable.js'

const load = (purpose: string) => loadPeer('@kubernetes/client-node', purpose, () => import('@kubernetes/client-node'))

/** The `gcp` and `azure` auth providers, which kubectl has replaced with plugins. */
export async function cloudProvider(name: string, config: JsonObject): Promise<Renewable<Credentials>> {
  const { KubeConfig } = await load(`the auth provider \`${name}\``)
  const library = new KubeConfig()
  const cluster = { name: 'cluster', server: 'https://unused', skipTLSVerify: false }
  library.loadFromClusterAndUser(cluster, { name: 'user', authProvider: { name, config } })
  return {
    async get() {
      const headers: Record<string, string> = {}
      await library.applyToHTTPSOptions({ headers })
      return { authorization: headers.Authorization }
    },
    invalidate() {},
  }
}

/** Gives a function that makes agents which reach the server through an HTTP or SOCKS proxy. */
export async function proxyAgents(server: string, proxyUrl: string): Promise<(tls: AgentOptions) => Promise<Agent>> {
  const { KubeConfig } = await load("a kubeconfig's `proxy-url`")
  const library = new KubeConfig()
  library.loadFromClusterAndUser({ name: 'cluster', server, proxyUrl, skipTLSVerify: false }, { name: 'user' })
  return async (tls) => {
    const options: RequestOptions = { ...tls }
    await library.applyToHTTPSOptions(options)
    return options.agent as Agent
  }
}
