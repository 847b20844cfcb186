import { loadPeer } from '../../../integrations/peer-dependencies/load.js'
import { CloveError, messageOf } from '../../../model/errors.js'
import type { PasswordProvider } from './connector.js'

const SIGNER = '@aws-sdk/rds-signer'

/**
 * Logs in to Amazon RDS with a token in place of a password. AWS's own library finds the credentials and the region.
 * A token is valid for 15 minutes and for one host, so each login gets a new one.
 */
export async function awsIamPasswords(): Promise<PasswordProvider> {
  const { Signer } = await loadPeer(SIGNER, 'the credentials provider `aws-iam`', () => import('@aws-sdk/rds-signer'))
  // A signer caches the credentials that it has fetched.
  const signers = new Map<string, InstanceType<typeof Signer>>()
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
