// Pagination cursors. A cursor holds a view and the position of the last result, and the server keeps no state for it,
// so it works on any node.

import { createHmac, timingSafeEqual } from 'node:crypto'
import { CloveError } from '../model/errors.js'
import { keyFields, keyFromFields, type RelationshipKey } from '../model/relationship.js'
import type { View } from '../model/revision.js'

const CURSOR = /^(\d{1,16}) (\d{1,10}) (\d{1,16}) ([\w-]{22}) ([ -~]*)$/

/**
 * Encodes and decodes the cursors of one request.
 *
 * Applications hand cursors to their users, so the view and the request's arguments are signed. Nobody can edit a
 * cursor to read from a time before their access was revoked.
 */
export class CursorCodec {
  /** `request` holds the arguments that must stay the same from page to page. */
  constructor(
    private readonly secret: string,
    private readonly request: unknown,
  ) {}

  /** Signs a view together with the request. The signature also serves as a cache key for the request's results. */
  signature({ revision, mark, nowMs }: View): string {
    const mac = createHmac('sha256', this.secret).update(
      `${revision} ${mark} ${nowMs} ${JSON.stringify(this.request, withSortedKeys)}`,
    )
    return mac.digest().toString('base64url', 0, 16)
  }

  /** Returns a function from a position to a cursor. It signs on first use, as many callers never ask for a cursor. */
  encoderFor(view: View): (position: string) => string {
    let prefix: string | undefined
    return (position) => {
      prefix ??= `${view.revision} ${view.mark} ${view.nowMs} ${this.signature(view)} `
      return btoa(prefix + position)
    }
  }

  decode(cursor: string): { readonly view: View; readonly position: string } {
    const parts = CURSOR.exec(Buffer.from(String(cursor), 'base64').toString('latin1'))
    if (!parts) throw invalidCursorError('it is not one that a response gave')
    const [, revision, mark, nowMs, signature, position] = parts
    const view = { revision: Number(revision), mark: Number(mark), nowMs: Number(nowMs) }
    if (timingSafeEqual(Buffer.from(signature), Buffer.from(this.signature(view)))) return { view, position }
    throw invalidCursorError('it belongs to another request; repeat every argument, the limit and consistency included')
  }
}

/** Encodes a relationship's key as a cursor position. For a lookup, the position is simply the result's id. */
export function keyToPosition(key: RelationshipKey): string {
  return keyFields(key).join(' ')
}

export function positionToKey(position: string): RelationshipKey {
  const [resourceType, resourceId, relation, subjectType, subjectId, subjectRelation, surplus] = position.split(' ')
  if (subjectRelation === undefined || surplus !== undefined) throw invalidCursorError('its position is damaged')
  return keyFromFields([resourceType, resourceId, relation, subjectType, subjectId, subjectRelation])
}

function invalidCursorError(cause: string): CloveError {
  return new CloveError('invalid_cursor', `invalid cursor: ${cause}`)
}

/**
 * A JSON replacer that sorts keys, because a client may send the keys of a context in a different order for each page.
 */
function withSortedKeys(_key: string, value: unknown): unknown {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
}
