// Implements `KeyValueBucket` on a NATS bucket. Every call has a timeout, so a silent server cannot hold up a
// check or a write for long.

import type { KV } from '@nats-io/kv'
import { invalidArgumentError } from '../../../model/errors.js'
import { loadPeerDependency } from '../../peer-dependencies/load.js'
import type { NatsClient } from '../nats/client.js'
import type { KeyValueBucket } from './resource-tokens.js'

const ENTRY_TTL_MS = 3_600_000
const MAX_TIMEOUT_MS = 60_000
/** After a failure, calls fail at once for this long, so that a silent server does not slow down every check. */
const BACKOFF_MS = 1000
/** JetStream's error codes for a write whose expected revision is not the current one. */
const WRONG_REVISION_CODES = [10071, 10164]

/**
 * NATS keys cannot contain `|` or `+`. Two ids may then share an entry, which is safe because a token is only ever
 * replaced by a newer one.
 */
const toKey = (id: string): string => id.replace(/[|+]/g, '=')

/** The bucket is opened on first use, and is created if it does not exist. */
export async function openNatsBucket(nats: NatsClient, name: string, timeoutMs: number): Promise<KeyValueBucket> {
  if (!/^[\w-]+$/.test(name)) throw invalidArgumentError('the name of a bucket has only letters, digits, `_` and `-`')
  if (!(timeoutMs > 0 && timeoutMs <= MAX_TIMEOUT_MS))
    throw invalidArgumentError("the bucket's timeout must be above 0, and at most a minute")
  const { Kvm } = await loadPeerDependency('@nats-io/kv', 'the token cache on NATS', () => import('@nats-io/kv'))
  let opened: Promise<KV> | undefined
  let backoffUntil = 0
  // Open the bucket again after a reconnect: the connection may be new, and the server may have lost its store.
  nats.onConnected(() => (opened = undefined))

  async function withBucket<T>(work: (kv: KV) => Promise<T>): Promise<T> {
    if (performance.now() < backoffUntil) throw new Error('NATS has just failed')
    const connection = nats.requireConnection()
    let timer: NodeJS.Timeout | undefined
    const timeout = new Promise<never>((_, reject) => {
      timer = setTimeout(reject, timeoutMs, new Error(`NATS gave no answer for ${timeoutMs} ms`))
    })
    try {
      // Direct reads are off because any replica may answer one, even if it is behind. Other reads go to the leader.
      opened ??= new Kvm(connection).create(name, { ttl: ENTRY_TTL_MS, history: 1, allow_direct: false })
      return await Promise.race([opened.then(work), timeout])
    } catch (error) {
      ;[opened, backoffUntil] = [undefined, performance.now() + BACKOFF_MS]
      throw error
    } finally {
      clearTimeout(timer)
    }
  }

  return {
    get: (key) =>
      withBucket(async (kv) => {
        const entry = await kv.get(toKey(key))
        return entry
          ? { value: entry.operation === 'PUT' ? entry.string() : undefined, version: entry.revision }
          : undefined
      }),
    put: (key, value) => withBucket(async (kv) => void (await kv.put(toKey(key), value))),
    compareAndSet: (key, value, expected) =>
      withBucket((kv) =>
        kv.put(toKey(key), value, { previousSeq: expected?.version ?? 0 }).then(
          () => true,
          (error) => (WRONG_REVISION_CODES.includes(error?.code) ? false : Promise.reject(error)),
        ),
      ),
  }
}
