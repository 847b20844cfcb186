// Turns the access flags of `clove serve` into its keys, service accounts, rate limiter and audit log.

import { invalidArgumentError, quote } from '../../model/errors.js'
import { Authenticator } from '../../server/access/authenticator.js'
import { KEY_FILE, readOrCreateKey } from '../../server/access/key-file.js'
import { RateLimiter } from '../../server/access/rate-limiter.js'
import { ServiceAccounts } from '../../server/access/service-accounts.js'
import { AuditLog } from '../../server/audit/audit-log.js'
import type { Logger } from '../../server/logger.js'
import type { ParsedFlags } from '../flags/table.js'
import type { SERVE_FLAGS } from './flags.js'

type ServeFlags = ParsedFlags<typeof SERVE_FLAGS>

const ACCOUNTS_EXTENDER = 'authzed-fgam'

/**
 * Returns true if no key or service account is configured. The server then generates a key, and serves this machine
 * only.
 */
export function hasNoCredentials({ values, given }: ServeFlags): boolean {
  return (
    !given.has('grpc-preshared-key') &&
    values['extender-enabled'].length === 0 &&
    !values['extender-authzed-fgam-endpoint']
  )
}

export function createAuthenticator(flags: ServeFlags): Authenticator {
  if (hasNoCredentials(flags)) return new Authenticator([readOrCreateKey(KEY_FILE)], undefined)
  const keys = flags.values['grpc-preshared-key']
  if (keys.length === 0 && flags.given.has('grpc-preshared-key'))
    throw invalidArgumentError('--grpc-preshared-key: the key is empty')
  if (!keys.every((key) => /^[ -~]+$/.test(key))) {
    throw invalidArgumentError('--grpc-preshared-key: a key travels in a header, so it must be printable ASCII')
  }
  return new Authenticator(keys, readServiceAccounts(flags))
}

function readServiceAccounts({ values }: ServeFlags): ServiceAccounts | undefined {
  const extenders = values['extender-enabled']
  const endpoint = values['extender-authzed-fgam-endpoint']
  const unknown = extenders.find((name) => name !== ACCOUNTS_EXTENDER)
  if (unknown)
    throw invalidArgumentError(
      `--extender-enabled: ${quote(unknown)} is not supported; the only extender is \`${ACCOUNTS_EXTENDER}\``,
    )
  if (extenders.length === 0 && !endpoint) return undefined
  if (extenders.length === 0 || !endpoint) {
    throw invalidArgumentError(
      `service accounts need both --extender-enabled ${ACCOUNTS_EXTENDER} and --extender-authzed-fgam-endpoint`,
    )
  }
  const path = endpoint.replace(/^file:\/\//, '')
  if (path.includes('://')) throw invalidArgumentError('--extender-authzed-fgam-endpoint must be a file')
  return ServiceAccounts.read(path)
}

export function createRateLimiter({ values }: ServeFlags): RateLimiter | undefined {
  const perSecond = values['rate-limit']
  if (perSecond > 0) return new RateLimiter(perSecond, values['rate-limit-burst'] || Math.ceil(perSecond))
  if (values['rate-limit-burst'] > 0)
    throw invalidArgumentError('--rate-limit-burst limits nothing without --rate-limit')
  return undefined
}

export function openAuditLog({ values }: ServeFlags, logger: Logger): AuditLog | undefined {
  if (!values['audit-log']) return undefined
  const log = new AuditLog(values['audit-log'], (error) => logger.error({ err: error }, 'the audit log failed'))
  process.on('SIGHUP', () => log.reopen())
  return log
}
