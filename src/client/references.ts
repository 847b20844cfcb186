// Public functions for building `type:id` references safely from untrusted ids.

import { CloveError, quote } from '../model/errors.js'
import { OBJECT_ID, RELATION_NAME, requireName, TYPE_NAME } from '../model/names.js'

const PLAIN_ID = /^[a-zA-Z0-9/_|+-]*$/

function idToString(id: string | number | bigint): string {
  if (typeof id === 'string' || typeof id === 'bigint' || Number.isSafeInteger(id)) return String(id)
  throw new CloveError(
    'invalid_argument',
    `an id must be a string or a whole number, not ${typeof id === 'number' ? id : typeof id}`,
  )
}

/**
 * Returns `type:id`, or `type:id#relation` if a relation is given.
 *
 * It is safe to pass an untrusted id. An id that would change the meaning of the reference, such as `*` or `a#admin`,
 * is rejected with `invalid_argument`. To use arbitrary text as an id, such as an email address, call `encodeId` first.
 */
export function ref<T extends string>(type: T, id: string | number | bigint, relation?: string): `${T}:${string}` {
  requireName(TYPE_NAME, 'type', type)
  requireName(OBJECT_ID, 'id', idToString(id))
  if (relation === undefined) return `${type}:${id}`
  requireName(RELATION_NAME, 'relation', relation)
  return `${type}:${id}#${relation}`
}

/**
 * Encodes any text as a valid object id. Different texts always get different ids.
 *
 * Letters, digits and `/_|+-` are unchanged. Every other character becomes `=XX` for each of its UTF-8 bytes, and the
 * empty text becomes `=`.
 */
export function encodeId(text: string | number | bigint): string {
  const plain = idToString(text)
  if (/\p{Cs}/u.test(plain)) throw new CloveError('invalid_argument', `the id ${quote(plain)} is not valid Unicode`)
  const toHex = (run: string): string => Buffer.from(run).toString('hex').toUpperCase().replace(/../g, '=$&')
  const id = PLAIN_ID.test(plain) ? plain || '=' : plain.replace(/[^a-zA-Z0-9/_|+-]+/g, toHex)
  if (id.length <= OBJECT_ID.maxLength) return id
  throw new CloveError(
    'invalid_argument',
    `the id ${quote(plain)} takes more than ${OBJECT_ID.maxLength} characters when encoded`,
  )
}

/** Reverses `encodeId`. Throws if `encodeId` could not have produced the id. */
export function decodeId(id: string): string {
  const fromHex = (run: string): string => Buffer.from(run.replaceAll('=', ''), 'hex').toString()
  const text = id === '=' ? '' : idToString(id).replace(/(=[0-9A-F]{2})+/g, fromHex)
  if (encodeId(text) === id) return text
  throw new CloveError('invalid_argument', `${quote(String(id))} is not an encoded id`)
}
