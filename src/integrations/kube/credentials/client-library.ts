// Supports two rare kubeconfig features, cloud auth providers and `proxy-url`, through the official Node client. That
// package is loaded only if a kubeconfig uses one of them.

import type { Agent } from 'node:http'
import type { AgentOptions, RequestOptions } from 'node:https'
import type { JsonObject } from '../../../model/json.js'
import { loadPeerDependency } from '../../peer-dependencies/load.js'
import type { Credentials, Renewable } from './renewable.js'

const loadClientLibrary = (purpose: string) =>
  loadPeerDependency('@kubernetes/client-node', purpose, () => import('@kubernetes/client-node'))

/** The `gcp` and `azure` auth providers, which kubectl has replaced with plugins. */
export async function cloudAuthProvider(name: string, config: JsonObject): Promise<Renewable<Credentials>> {
  const { KubeConfig } = await loadClientLibrary(`the auth provider \`${name}\``)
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

/** Returns a function that creates agents which reach the server through an HTTP or SOCKS proxy. */
export async function proxyAgentFactory(
  server: string,
  proxyUrl: string,
): Promise<(tls: AgentOptions) => Promise<Agent>> {
  const { KubeConfig } = await loadClientLibrary("a kubeconfig's `proxy-url`")
  const library = new KubeConfig()
  library.loadFromClusterAndUser({ name: 'cluster', server, proxyUrl, skipTLSVerify: false }, { name: 'user' })
  return async (tls) => {
    const options: RequestOptions = { ...tls }
    await library.applyToHTTPSOptions(options)
    return options.agent as Agent
  }
}
