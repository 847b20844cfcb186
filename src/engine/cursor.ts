import { createHmac, timingSafeEqual } from 'node:crypto'
import { CloveError } from '../model/errors.js'
import { keyFields, keyFromFields, type RelationshipKey } from '../model/relationship.js'
import type { View } from '../model/revision.js'

const CURSOR = /^(\d{1,16}) (\d{1,10}) (\d{1,16}) ([\w-]{22}) ([ -~]*)$/

/**
 * The cursors of one request. A cursor holds a view and a position, so it works on any node. Applications hand
 * cursors to their users, so the view is signed: nobody can move it back to a time before access was revoked.
 */
export class Cursors {
  /** `request` is all that must stay the same from page to page. */
  constructor(
    private readonly secret: string,
    private readonly request: unknown,
  ) {}

  /** Names the results of this request in one view. */
  signature({ revision, mark, nowMs }: View): string {
    const mac = createHmac('sha256', this.secret).update(
      `${revision} ${mark} ${nowMs} ${JSON.stringify(this.request, withSortedKeys)}`,
    )
    return mac.digest().toString('base64url', 0, 16)
  }

  /** Signs on first use, as many callers never ask for a cursor. */
  writer(view: View): (position: string) => string {
    let opening: string | undefined
    return (position) => {
      opening ??= `${view.revision} ${view.mark} ${view.nowMs} ${this.signature(view)} `
      return btoa(opening + position)
    }
  }

  read(cursor: string): { readonly view: View; readonly position: string } {
    const parts = CURSOR.exec(Buffer.from(String(cursor), 'base64').toString('latin1'))
    if (!parts) throw invalidCursor('it is not one that a response gave')
    const [, revision, mark, nowMs, signature, position] = parts
    const view = { revision: Number(revision), mark: Number(mark), nowMs: Number(nowMs) }
    if (timingSafeEqual(Buffer.from(signature), Buffer.from(this.signature(view)))) return { view, position }
    throw invalidCursor('it belongs to another request; repeat every argument, the limit and consistency included')
  }
}

/** A cursor's position, for results that are relationships. */
export function positionOf(key: RelationshipKey): string {
  return keyFields(key).join(' ')
}

export function keyAt(position: string): RelationshipKey {
  const [resourceType, resourceId, relation, subjectType, subjectId, subjectRelation, surplus] = position.split(' ')
  if (subjectRelation === undefined || surplus !== undefined) throw invalidCursor('its position is damaged')
  return keyFromFields([resourceType, resourceId, relation, subjectType, subjectId, subjectRelation])
}

function invalidCursor(cause: string): CloveError {
  return new CloveError('invalid_cursor', `invalid cursor: ${cause}`)
}

/** Clients send the keys of a context in any order. */
function withSortedKeys(_key: string, value: unknown): unknown {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
}
