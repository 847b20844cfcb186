// Implements a kubeconfig's `auth-provider` named `oidc`, which supplies an ID token and renews it with a refresh
// token.

import { resolve } from 'node:path'
import { decodeJwt } from 'jose'
import { readText } from '../../../files/text.js'
import type { YamlField } from '../../../yaml/field.js'
import { discoverUrl, fetchDocument } from '../../oidc/discovery.js'
import { type Credentials, cached, type Expiring, type Renewable } from './renewable.js'

const RENEW_EARLY_MS = 10_000

function idTokenCredentials(idToken: string): Expiring<Credentials> {
  const expiresAt = (decodeJwt(idToken).exp ?? Number.POSITIVE_INFINITY) * 1000 - RENEW_EARLY_MS
  return { value: { authorization: `Bearer ${idToken}` }, expiresAt }
}

/** New tokens are kept in memory. Unlike kubectl, the proxy does not write them back to the kubeconfig. */
export function oidcProvider(config: YamlField, folder: string): Renewable<Credentials> {
  const values = new Map(config.nonNullEntries().map(([key, value]) => [key, value.scalarText()]))
  const [caPath, caData] = [values.get('idp-certificate-authority'), values.get('idp-certificate-authority-data')]
  const ca = caData ? Buffer.from(caData, 'base64').toString() : caPath && readText(resolve(folder, caPath))
  const [idToken, issuer] = [values.get('id-token'), values.get('idp-issuer-url')]
  let refreshToken = values.get('refresh-token')
  if (!idToken && !(issuer && refreshToken))
    throw config.error('the `oidc` provider needs an `id-token`, or a `refresh-token` with an `idp-issuer-url`')

  async function refresh(): Promise<Expiring<Credentials>> {
    if (!issuer || !refreshToken) throw new Error('the `id-token` has expired, and there is no `refresh-token`')
    const form = new URLSearchParams({ grant_type: 'refresh_token', refresh_token: refreshToken })
    for (const key of ['client-id', 'client-secret'])
      if (values.get(key)) form.set(key.replace('-', '_'), values.get(key) ?? '')
    const endpoint = await discoverUrl({ issuer, ca }, 'token_endpoint')
    const reply = await fetchDocument(endpoint.href, ca, form)
    const tokens = (await reply.json().catch(() => ({}))) as Record<string, string>
    if (!tokens.id_token) throw new Error('the OIDC issuer gave no `id_token`')
    refreshToken = tokens.refresh_token ?? refreshToken
    return idTokenCredentials(tokens.id_token)
  }
  try {
    return cached(refresh, idToken ? idTokenCredentials(idToken) : undefined)
  } catch {
    throw config.error('the `id-token` is not a JWT')
  }
}
