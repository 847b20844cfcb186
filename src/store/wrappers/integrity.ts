import { createHmac, timingSafeEqual } from 'node:crypto'
import { CloveError, quote } from '../../model/errors.js'
import { FORGED } from '../../model/integrity.js'
import { canonicalJson } from '../../model/json.js'
import { keyFields, keyFromFields, type Relationship } from '../../model/relationship.js'
import { formatKey } from '../../model/relationship-text.js'
import type { Pages, SignedRelationship, Store, Transaction } from '../store.js'

export interface IntegrityKey {
  readonly id: string
  readonly secret: Uint8Array
  /** For an expired key: what it signed from then on is refused. */
  readonly expiredAtMs?: number
}

export interface IntegrityOptions {
  readonly current: IntegrityKey
  readonly expired?: readonly IntegrityKey[]
  /** Told once of each row that fails, with the reason. */
  readonly onForged: (key: string, reason: string) => void
}

const SIGNATURE = /^1 (\d{1,16}) ([\w-]{22}) (.+)$/s
const LEAST_SECRET_BYTES = 16
/** With the wrong key every row fails, and the log must not drown in them. */
const MOST_REPORTED = 10_000

function keysById(keys: readonly IntegrityKey[]): Map<string, IntegrityKey> {
  const byId = new Map<string, IntegrityKey>()
  for (const [index, key] of keys.entries()) {
    if (!key) throw new CloveError('invalid_argument', 'integrity needs a current key')
    const refuse = (fault: string): CloveError =>
      new CloveError('invalid_argument', `the integrity key ${quote(String(key.id))} ${fault}`)
    if (typeof key.id !== 'string' || !/^[ -~]{1,128}$/.test(key.id))
      throw refuse('needs an id of 1 to 128 printable ASCII characters')
    if (!(key.secret?.length >= LEAST_SECRET_BYTES)) throw refuse(`needs at least ${LEAST_SECRET_BYTES} bytes`)
    if (index > 0 && !Number.isFinite(key.expiredAtMs)) throw refuse('needs the time at which it expired')
    if (byId.has(key.id)) throw refuse('is given twice')
    byId.set(key.id, key)
  }
  return byId
}

/**
 * Checks the keys, before any store is opened. The wrapper signs each relationship that is written, and gives any that
 * is read without a good signature as FORGED.
 */
export function integrityWrapper(options: IntegrityOptions): (store: Store) => Store {
  const keys = keysById([options.current, ...(options.expired ?? [])])
  return (store) => withIntegrity(store, keys, options)
}

/**
 * For a store that is opened without keys. If it is signed, the node would believe forged rows, and write rows that
 * the others refuse. Its first relationships stand for all, as a datastore is signed from its start.
 */
export async function requireUnsigned(store: Store): Promise<Store> {
  try {
    for await (const page of store.read({}, await store.head())) {
      if (page.some(({ signature }: SignedRelationship) => signature !== undefined)) {
        const remedy = 'give its integrity key, or back it up and restore it into a new datastore'
        throw new CloveError('datastore_unusable', `the datastore's relationships are signed: ${remedy}`)
      }
      if (page.length > 0) break
    }
    return store
  } catch (error) {
    await store.close()
    throw error
  }
}

function withIntegrity(
  store: Store,
  keys: ReadonlyMap<string, IntegrityKey>,
  { current, onForged }: IntegrityOptions,
): Store {
  const reported = new Set<string>()

  /** The datastore's id is in it, so that a row cannot be brought over from another that has the same key. */
  function mac({ secret }: IntegrityKey, signedAtMs: number, relationship: Relationship): string {
    const { caveat, expiresAt } = relationship
    const traits = [caveat?.name, expiresAt?.seconds, expiresAt?.nanos]
    const text =
      JSON.stringify([store.id, signedAtMs, ...keyFields(relationship), ...traits]) +
      canonicalJson(caveat?.context ?? {})
    return createHmac('sha256', secret).update(text).digest().toString('base64url', 0, 16)
  }

  function sign(relationship: Relationship, signedAtMs: number): SignedRelationship {
    return { ...relationship, signature: `1 ${signedAtMs} ${mac(current, signedAtMs, relationship)} ${current.id}` }
  }

  function faultIn(row: SignedRelationship): string | undefined {
    const [, time, given, keyId] = SIGNATURE.exec(row.signature ?? '') ?? []
    if (!given) return 'it has no signature'
    const key = keys.get(keyId)
    if (!key) return `it names the unknown key ${quote(keyId)}`
    if (!timingSafeEqual(Buffer.from(given), Buffer.from(mac(key, Number(time), row)))) return 'its signature is wrong'
    return Number(time) >= (key.expiredAtMs ?? Number.POSITIVE_INFINITY)
      ? 'it was signed after its key expired'
      : undefined
  }

  function verify(rows: readonly SignedRelationship[]): Relationship[] {
    return rows.map((row) => {
      const fault = faultIn(row)
      const { signature: _signature, ...relationship } = row
      if (!fault) return relationship
      const key = formatKey(row)
      if (reported.size < MOST_REPORTED && !reported.has(key)) {
        reported.add(key)
        onForged(key, fault)
      }
      return { ...keyFromFields(keyFields(row)), caveat: FORGED }
    })
  }

  async function* verifyPages(pages: Pages): Pages {
    for await (const page of pages) yield verify(page)
  }

  const signing = (transaction: Transaction): Transaction => ({
    head: transaction.head,
    schemaMark: transaction.schemaMark,
    schema: () => transaction.schema(),
    expectOnlyAdditions: transaction.expectOnlyAdditions?.bind(transaction),
    setCounter: (name, filter) => transaction.setCounter(name, filter),
    find: async (wanted) => verify(await transaction.find(wanted)),
    read: (filter, after) => verifyPages(transaction.read(filter, after)),
    append: (changes) =>
      transaction.append(
        changes.map((change) => ({
          ...change,
          added: change.added.map((each) => sign(each, Math.floor(change.committedAtMs))),
        })),
      ),
  })

  return {
    ...store,
    read: (filter, at, after) => verifyPages(store.read(filter, at, after)),
    readEach: async (filters, at, limit) => (await store.readEach(filters, at, limit)).map(verify),
    load: (at) => verifyPages(store.load(at)),
    async *log(after, through) {
      for await (const change of store.log(after, through))
        yield { ...change, removed: verify(change.removed), added: verify(change.added) }
    },
    transact: (work) => store.transact((transaction) => work(signing(transaction))),
  }
}
