// Relationship integrity: a store wrapper that signs each relationship that is written, and verifies each one that is
// read. It detects rows that were added or altered directly in the database. `computeMac` says what a signature covers.
//
// A row that fails is returned with the caveat `INTEGRITY_FAILURE`, which fails whatever depends on it. It is never
// dropped, because dropping a ban would grant access.

import { createHmac, timingSafeEqual } from 'node:crypto'
import { CloveError, quote } from '../../model/errors.js'
import { INTEGRITY_FAILURE } from '../../model/integrity.js'
import { canonicalJson } from '../../model/json.js'
import { keyFields, keyFromFields, type Relationship } from '../../model/relationship.js'
import { formatKey } from '../../model/relationship-text.js'
import type { RelationshipPages, SignedRelationship, Store, Transaction } from '../store.js'

export interface IntegrityKey {
  readonly id: string
  readonly secret: Uint8Array
  /** When the key expired. Rows that it signed at or after this time fail verification. */
  readonly expiredAtMs?: number
}

export interface IntegrityOptions {
  readonly current: IntegrityKey
  readonly expired?: readonly IntegrityKey[]
  /**
   * Called when a row fails, once for each relationship and up to `MAX_REPORTED_FAILURES` in all. `key` is the
   * relationship as text, and not an integrity key.
   */
  readonly onIntegrityFailure: (key: string, reason: string) => void
}

/** A stored signature: the format version, the time of signing in milliseconds, the MAC, and the key's id. */
const SIGNATURE = /^1 (\d{1,16}) ([\w-]{22}) (.+)$/s
const MIN_SECRET_BYTES = 16
/** With the wrong key every row fails, and the reports must not flood the log. */
const MAX_REPORTED_FAILURES = 10_000

function keysById(keys: readonly IntegrityKey[]): Map<string, IntegrityKey> {
  const byId = new Map<string, IntegrityKey>()
  for (const [index, key] of keys.entries()) {
    if (!key) throw new CloveError('invalid_argument', 'integrity needs a current key')
    const invalidKeyError = (problem: string): CloveError =>
      new CloveError('invalid_argument', `the integrity key ${quote(String(key.id))} ${problem}`)
    if (typeof key.id !== 'string' || !/^[ -~]{1,128}$/.test(key.id))
      throw invalidKeyError('needs an id of 1 to 128 printable ASCII characters')
    if (!(key.secret?.length >= MIN_SECRET_BYTES)) throw invalidKeyError(`needs at least ${MIN_SECRET_BYTES} bytes`)
    if (index > 0 && !Number.isFinite(key.expiredAtMs)) throw invalidKeyError('needs the time at which it expired')
    if (byId.has(key.id)) throw invalidKeyError('is given twice')
    byId.set(key.id, key)
  }
  return byId
}

/**
 * Returns a function that adds integrity to a store. The keys are validated at once, so that a bad key is reported
 * before any store is opened.
 */
export function integrityWrapper(options: IntegrityOptions): (store: Store) => Store {
  const keys = keysById([options.current, ...(options.expired ?? [])])
  return (store) => withIntegrity(store, keys, options)
}

/**
 * Guards a store that is opened without keys: closes it and throws if its relationships are signed. The node would
 * otherwise trust altered rows, and write rows that other nodes reject. Only the first page of relationships is tested,
 * because integrity is meant to be on from a datastore's creation or not at all.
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
  { current, onIntegrityFailure }: IntegrityOptions,
): Store {
  const reported = new Set<string>()

  /**
   * Returns the MAC of a relationship: an HMAC-SHA256, truncated to 128 bits.
   *
   * Invariant: the MAC covers everything in a row that decides what it grants. That is the six key fields, the caveat's
   * name and context, and the expiry. It also covers:
   *
   * - the datastore's id, so that a row cannot be copied from another datastore that uses the same key;
   * - the time of signing, so that someone without the key cannot backdate a row to before the key expired.
   *
   * It does not cover the revisions that created and deleted the row, or the schema. So it cannot detect a deleted row,
   * a once genuine row that was brought back, or a changed schema.
   */
  function computeMac({ secret }: IntegrityKey, signedAtMs: number, relationship: Relationship): string {
    const { caveat, expiresAt } = relationship
    const caveatAndExpiry = [caveat?.name, expiresAt?.seconds, expiresAt?.nanos]
    const text =
      JSON.stringify([store.id, signedAtMs, ...keyFields(relationship), ...caveatAndExpiry]) +
      canonicalJson(caveat?.context ?? {})
    return createHmac('sha256', secret).update(text).digest().toString('base64url', 0, 16)
  }

  function sign(relationship: Relationship, signedAtMs: number): SignedRelationship {
    return {
      ...relationship,
      signature: `1 ${signedAtMs} ${computeMac(current, signedAtMs, relationship)} ${current.id}`,
    }
  }

  function findProblem(row: SignedRelationship): string | undefined {
    const [, time, storedMac, keyId] = SIGNATURE.exec(row.signature ?? '') ?? []
    if (!storedMac) return 'it has no signature'
    const key = keys.get(keyId)
    if (!key) return `it names the unknown key ${quote(keyId)}`
    if (!timingSafeEqual(Buffer.from(storedMac), Buffer.from(computeMac(key, Number(time), row))))
      return 'its signature is wrong'
    return Number(time) >= (key.expiredAtMs ?? Number.POSITIVE_INFINITY)
      ? 'it was signed after its key expired'
      : undefined
  }

  function verify(rows: readonly SignedRelationship[]): Relationship[] {
    return rows.map((row) => {
      const problem = findProblem(row)
      const { signature: _signature, ...relationship } = row
      if (!problem) return relationship
      const key = formatKey(row)
      if (reported.size < MAX_REPORTED_FAILURES && !reported.has(key)) {
        reported.add(key)
        onIntegrityFailure(key, problem)
      }
      return { ...keyFromFields(keyFields(row)), caveat: INTEGRITY_FAILURE }
    })
  }

  async function* verifyPages(pages: RelationshipPages): RelationshipPages {
    for await (const page of pages) yield verify(page)
  }

  const withSigning = (transaction: Transaction): Transaction => ({
    head: transaction.head,
    schemaMark: transaction.schemaMark,
    schema: () => transaction.schema(),
    expectOnlyAdditions: transaction.expectOnlyAdditions?.bind(transaction),
    setCounter: (name, filter) => transaction.setCounter(name, filter),
    find: async (relationshipKeys) => verify(await transaction.find(relationshipKeys)),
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
    readAll: (at) => verifyPages(store.readAll(at)),
    async *readLog(after, through) {
      for await (const change of store.readLog(after, through))
        yield { ...change, removed: verify(change.removed), added: verify(change.added) }
    },
    transact: (work) => store.transact((transaction) => work(withSigning(transaction))),
  }
}
