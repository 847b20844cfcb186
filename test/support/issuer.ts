import { once } from 'node:events'
import { createServer } from 'node:http'
import { createServer as createSecureServer } from 'node:https'
import { exportJWK, generateKeyPair, SignJWT } from 'jose'
import { onTestFinished } from 'vitest'

/** Runs an OIDC issuer with one key until the test ends. While `down` is set, it answers with status 500. */
export async function startIssuer(tls?) {
  const { publicKey, privateKey } = await generateKeyPair('ES256')
  const keys = [{ ...(await exportJWK(publicKey)), kid: 'one', alg: 'ES256' }]
  const state = { down: false }
  const answer = (request, response) =>
    response
      .writeHead(state.down ? 500 : 200)
      .end(JSON.stringify(request.url === '/keys' ? { keys } : { issuer: url, jwks_uri: `${url}/keys` }))
  const server = tls ? createSecureServer(tls, answer) : createServer(answer)
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => server.close().closeAllConnections())
  const url = `${tls ? 'https' : 'http'}://127.0.0.1:${server.address().port}`
  const claimsOf = (sub, more = {}) => ({
    sub,
    iss: url,
    aud: 'clove',
    exp: Math.floor(Date.now() / 1000) + 600,
    ...more,
  })
  const sign = (sub, more?, key = privateKey, alg = 'ES256') =>
    new SignJWT(claimsOf(sub, more)).setProtectedHeader({ alg, kid: 'one' }).sign(key)
  return Object.assign(state, { url, claimsOf, sign })
}
