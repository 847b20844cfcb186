// Converts between Kubernetes names, such as those of objects and users, and the object ids in relationships.

import { decodeId, encodeId } from '../../../client/index.js'
import { isValidName, OBJECT_ID } from '../../../model/names.js'

function tryDecode(id: string): string | undefined {
  try {
    return id.includes('=') ? decodeId(id) : undefined
  } catch {
    return undefined
  }
}

/**
 * Returns the id for a name. No two names get the same id.
 *
 * A name that is a valid id stays as it is, so that relationships which another program wrote still apply. Any other
 * name is encoded, and so is one that could be mistaken for an encoded name.
 */
export function nameToId(name: string): string {
  return isValidName(OBJECT_ID, name) && tryDecode(name) === undefined ? name : encodeId(name)
}

/** The inverse of `nameToId`. Returns undefined for an id that no name maps to. */
export function idToName(id: string): string | undefined {
  const name = tryDecode(id) ?? id
  return name !== '' && nameToId(name) === id ? name : undefined
}
