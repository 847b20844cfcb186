// Logs in to Amazon RDS with an IAM token in place of a password. AWS's own library finds the credentials and the
// region. It is an optional peer dependency, so the caller loads it and passes it in.

import type { Signer as RdsSigner } from '@aws-sdk/rds-signer'
import { CloveError, messageOf } from '../../../model/errors.js'
import type { PasswordProvider } from './connector.js'

/** A token is valid for 15 minutes and for one host, so each login gets a new one. */
export function awsIamPasswordProvider(Signer: typeof RdsSigner): PasswordProvider {
  // A signer caches the credentials that it has fetched.
  const signers = new Map<string, RdsSigner>()
  return async ({ host, port, user }) => {
    const key = `${user}@${host}:${port}`
    const signer = signers.get(key) ?? new Signer({ hostname: host, port, username: user })
    signers.set(key, signer)
    try {
      return await signer.getAuthToken()
    } catch (cause) {
      signers.delete(key)
      throw new CloveError('unavailable', `\`aws-iam\` could not make a token: ${messageOf(cause)}`, {}, { cause })
    }
  }
}
