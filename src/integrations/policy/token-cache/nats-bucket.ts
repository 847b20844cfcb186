import type { KV } from '@nats-io/kv'
import { invalid } from '../../../model/options.js'
import { loadPeer } from '../../peer-dependencies/load.js'
import type { NatsLink } from '../nats/client.js'
import type { TokenBucket } from './resource-tokens.js'

const ENTRY_TTL_MS = 3_600_000
const MAX_TIMEOUT_MS = 60_000
/** After a failure, checks go without the cache for this long, so that a silent server does not slow each one. */
const REST_MS = 1000
/** JetStream's codes for a write whose expected revision is not the last. */
const WRONG_REVISION = [10071, 10164]

/** Keys take no `|` or `+`. Ids that then share an entry lose nothing, as an entry only grows newer. */
const keyOf = (id: string): string => id.replace(/[|+]/g, '=')

/** A NATS KV bucket, which is made if it is missing. */
export async function natsBucket(link: NatsLink, name: string, timeoutMs: number): Promise<TokenBucket> {
  if (!/^[\w-]+$/.test(name)) throw invalid('the name of a bucket has only letters, digits, `_` and `-`')
  if (!(timeoutMs > 0 && timeoutMs <= MAX_TIMEOUT_MS))
    throw invalid("the bucket's timeout must be above 0, and at most a minute")
  const { Kvm } = await loadPeer('@nats-io/kv', 'the token cache on NATS', () => import('@nats-io/kv'))
  let opened: Promise<KV> | undefined
  let restUntil = 0
  // The connection may be a new one, and the server may have come back without its store.
  link.onConnected(() => (opened = undefined))

  async function using<T>(work: (kv: KV) => Promise<T>): Promise<T> {
    if (performance.now() < restUntil) throw new Error('NATS has just failed')
    const connection = link.connected()
    let timer: NodeJS.Timeout | undefined
    const silence = new Promise<never>((_, reject) => {
      timer = setTimeout(reject, timeoutMs, new Error(`NATS gave no answer for ${timeoutMs} ms`))
    })
    try {
      // Any replica may answer a direct read, even one that is behind. Other reads go to the leader.
      opened ??= new Kvm(connection).create(name, { ttl: ENTRY_TTL_MS, history: 1, allow_direct: false })
      return await Promise.race([opened.then(work), silence])
    } catch (error) {
      ;[opened, restUntil] = [undefined, performance.now() + REST_MS]
      throw error
    } finally {
      clearTimeout(timer)
    }
  }

  return {
    get: (key) =>
      using(async (kv) => {
        const entry = await kv.get(keyOf(key))
        return entry
          ? { value: entry.operation === 'PUT' ? entry.string() : undefined, version: entry.revision }
          : undefined
      }),
    put: (key, value) => using(async (kv) => void (await kv.put(keyOf(key), value))),
    replace: (key, value, known) =>
      using((kv) =>
        kv.put(keyOf(key), value, { previousSeq: known?.version ?? 0 }).then(
          () => true,
          (error) => (WRONG_REVISION.includes(error?.code) ? false : Promise.reject(error)),
        ),
      ),
  }
}
