// Defines `Authenticator`, one way for callers to authenticate to the proxy. The proxy's own credentials for the
// cluster are in credentials/.
//
// To add a way, implement it in this folder, and add it to `createAuthenticators` (standalone/authenticators.ts).
// Declare its flags in src/cli/kube/flags.ts, read them in src/cli/kube/run.ts, and list them in docs/kubernetes.md.
// If it takes a secret from a new header, hide that header from the rules with `CREDENTIALS` (request/headers.ts).

import type { IncomingMessage } from 'node:http'
import type { User } from '../rules/inputs.js'

/**
 * Returns the user who sent a request, or undefined to let the next authenticator try. If none returns a user, the
 * caller gets 401. If one throws, the request fails and no other is tried.
 */
export type Authenticator = (request: IncomingMessage) => Promise<User | undefined> | User | undefined
