import { quote } from '../../model/errors.js'
import { invalid } from '../../model/options.js'
import { AuditLog } from '../../server/audit/audit-log.js'
import { RateLimiter } from '../../server/access/rate-limiter.js'
import { ServiceAccounts } from '../../server/access/service-accounts.js'
import { Callers } from '../../server/access/authenticator.js'
import type { Logger } from '../../server/logger.js'
import type { Flags } from '../flags/table.js'
import { KEY_FILE, readOrMakeKey } from '../../server/access/key-file.js'
import type { SERVE_FLAGS } from './flags.js'

type ServeFlags = Flags<typeof SERVE_FLAGS>

const ACCOUNTS_EXTENDER = 'authzed-fgam'

/** Whether the server has been told of nobody who may call it, and so makes a key for this machine alone. */
export function isLocal({ values, given }: ServeFlags): boolean {
  return (
    !given.has('grpc-preshared-key') &&
    values['extender-enabled'].length === 0 &&
    !values['extender-authzed-fgam-endpoint']
  )
}

export function callersOf(flags: ServeFlags): Callers {
  if (isLocal(flags)) return new Callers([readOrMakeKey(KEY_FILE)], undefined)
  const keys = flags.values['grpc-preshared-key']
  if (keys.length === 0 && flags.given.has('grpc-preshared-key'))
    throw invalid('--grpc-preshared-key: the key is empty')
  if (!keys.every((key) => /^[ -~]+$/.test(key))) {
    throw invalid('--grpc-preshared-key: a key travels in a header, so it must be printable ASCII')
  }
  return new Callers(keys, accountsOf(flags))
}

function accountsOf({ values }: ServeFlags): ServiceAccounts | undefined {
  const extenders = values['extender-enabled']
  const endpoint = values['extender-authzed-fgam-endpoint']
  const unknown = extenders.find((name) => name !== ACCOUNTS_EXTENDER)
  if (unknown)
    throw invalid(
      `--extender-enabled: ${quote(unknown)} is not supported; the only extender is \`${ACCOUNTS_EXTENDER}\``,
    )
  if (extenders.length === 0 && !endpoint) return undefined
  if (extenders.length === 0 || !endpoint) {
    throw invalid(
      `service accounts need both --extender-enabled ${ACCOUNTS_EXTENDER} and --extender-authzed-fgam-endpoint`,
    )
  }
  const path = endpoint.replace(/^file:\/\//, '')
  if (path.includes('://')) throw invalid('--extender-authzed-fgam-endpoint must be a file')
  return ServiceAccounts.read(path)
}

export function rateLimiterOf({ values }: ServeFlags): RateLimiter | undefined {
  const perSecond = values['rate-limit']
  if (perSecond > 0) return new RateLimiter(perSecond, values['rate-limit-burst'] || Math.ceil(perSecond))
  if (values['rate-limit-burst'] > 0) throw invalid('--rate-limit-burst limits nothing without --rate-limit')
  return undefined
}

export function auditLogOf({ values }: ServeFlags, logger: Logger): AuditLog | undefined {
  if (!values['audit-log']) return undefined
  const log = new AuditLog(values['audit-log'], (error) => logger.error({ err: error }, 'the audit log failed'))
  process.on('SIGHUP', () => log.reopen())
  return log
}
