// Builds the authenticators of `clove kube-proxy`, from the files and settings it was given.

import { readCertificates } from '../../../files/certificates.js'
import { invalidArgumentError } from '../../../model/errors.js'
import type { Authenticator } from '../authentication/authenticator.js'
import {
  clientCertificateAuthenticator,
  type FrontProxyOptions,
  frontProxyAuthenticator,
} from '../authentication/certificates.js'
import { type OidcUserOptions, oidcAuthenticator, tokenFileAuthenticator } from '../authentication/tokens.js'

/** An empty path turns its method off. So does an OIDC setting with neither issuer nor audience. */
export interface AuthenticationOptions {
  readonly clientCaPath: string
  readonly tokenFilePath: string
  readonly frontProxy: Omit<FrontProxyOptions, 'pem'> & { readonly caPath: string }
  readonly oidc: Omit<OidcUserOptions, 'ca'> & { readonly caPath: string }
}

export interface Authentication {
  /** In the order in which they are tried. */
  readonly authenticators: Authenticator[]
  /** The PEM authorities whose client certificates the HTTPS listener asks for. */
  readonly clientAuthorities: string[]
}

/** Throws if every method is off. */
export function createAuthenticators(options: AuthenticationOptions): Authentication {
  const { caPath: frontProxyCaPath, ...frontProxy } = options.frontProxy
  const { caPath: oidcCaPath, ...oidc } = options.oidc
  const [userCa, frontProxyCa, oidcCa] = [options.clientCaPath, frontProxyCaPath, oidcCaPath].map((path) =>
    path ? readCertificates(path) : undefined,
  )
  const authenticators: Authenticator[] = []
  if (frontProxyCa) authenticators.push(frontProxyAuthenticator({ ...frontProxy, pem: frontProxyCa }, userCa))
  if (userCa) authenticators.push(clientCertificateAuthenticator(userCa))
  if (options.tokenFilePath) authenticators.push(tokenFileAuthenticator(options.tokenFilePath))
  if (oidc.issuer || oidc.audience) {
    if (!oidc.issuer.startsWith('https://') || !oidc.audience)
      throw invalidArgumentError('OIDC needs --oidc-client-id, and an --oidc-issuer-url with https')
    authenticators.push(oidcAuthenticator({ ...oidc, ca: oidcCa }))
  }
  if (authenticators.length === 0)
    throw invalidArgumentError(
      'nobody could sign in: give --token-auth-file, --client-ca-file, --oidc-issuer-url or --requestheader-client-ca-file',
    )
  return { authenticators, clientAuthorities: [userCa, frontProxyCa].filter((pem) => pem !== undefined) }
}
