// Decides from a stored object whether a request whose reply was lost took effect. The object is the only evidence,
// because the proxy adds nothing to a request's body.
//
// If the object lacks anything that the body asked for, the request is taken to have had no effect. Parts that cannot
// be compared, such as fields that the cluster rewrites, are assumed to match.

import { isJsonObject, type Json, type JsonObject } from '../../../model/json.js'
import { REPLY_TIMEOUT_MS } from '../cluster.js'
import { getMetadata } from '../request/body.js'

/** Paths that a cluster sets itself, or stores under another key, whatever the request said. */
const NOT_STORED = new Set([
  '/status',
  '/stringData',
  ...['uid', 'resourceVersion', 'generation', 'creationTimestamp', 'managedFields', 'namespace', 'selfLink'].map(
    (key) => `/metadata/${key}`,
  ),
])
/** A cluster rewrites quantities, such as `0.5` to `500m`, so their values are not compared. */
const QUANTITY_PATH = /\/(requests|limits|hard|capacity|overhead)\/|\/sizeLimit$/
/** A cluster's timestamps are in whole seconds. */
const TIME_STEP_MS = 1000

/** A cluster omits empty values from what it stores. */
function isEmpty(value: Json): boolean {
  return typeof value === 'object' && value !== null ? Object.values(value).every(isEmpty) : !value
}

/** Whether `stored` has everything in `sent`. The cluster may have added to it, even in the middle of a list. */
function contains(stored: Json | undefined, sent: Json, path: string, isPatch: boolean): boolean {
  if (NOT_STORED.has(path)) return true
  // In a patch, null removes a key. Elsewhere it leaves the key to its default.
  if (sent === null) return !isPatch || stored === undefined
  if (stored === undefined) return isEmpty(sent)
  if (Array.isArray(sent))
    return (
      Array.isArray(stored) &&
      (sent.length > 0 || stored.length === 0 || !isPatch) &&
      sent.every((item: Json) => isDirective(item) || stored.some((each: Json) => contains(each, item, path, isPatch)))
    )
  if (!isJsonObject(sent)) return stored === sent || QUANTITY_PATH.test(path) || (!isPatch && !sent)
  if (!isJsonObject(stored)) return false
  const members = Object.entries(sent).filter(([key]) => !key.startsWith('$'))
  return members.every(([key, value]) => contains(valueAt(stored, [key]), value, `${path}/${key}`, isPatch))
}

const isDirective = (item: Json): boolean => isJsonObject(item) && '$patch' in item

function valueAt(root: Json | undefined, keys: readonly string[]): Json | undefined {
  let value = root
  for (const key of keys)
    value =
      typeof value === 'object' && value !== null && Object.hasOwn(value, key) ? (value as JsonObject)[key] : undefined
  return value
}

/**
 * Whether the object reflects one operation of a JSON Patch. An operation that leaves no recognizable trace counts as
 * reflected.
 */
function reflectsOperation(stored: JsonObject, operation: Json): boolean {
  if (!isJsonObject(operation)) return false
  const { op, path, value = null } = operation
  const keys = String(path)
    .split('/')
    .slice(1)
    .map((key) => key.replaceAll('~1', '/').replaceAll('~0', '~'))
  const parent = valueAt(stored, keys.slice(0, -1))
  if (op === 'remove') return Array.isArray(parent) || valueAt(stored, keys) === undefined
  if (op !== 'add' && op !== 'replace') return true
  return Array.isArray(parent)
    ? contains(parent, [value], String(path), true)
    : contains(valueAt(stored, keys), value, String(path), true)
}

/** Whether the stored object has what the request's body asked for. */
export function reflectsBody(stored: JsonObject, sent: Json | undefined, isPatch: boolean): boolean {
  if (Array.isArray(sent)) return sent.every((operation: Json) => reflectsOperation(stored, operation))
  return isJsonObject(sent) && contains(stored, sent, '', isPatch)
}

/** Returns the name under which a cluster records the sender of a request in `managedFields`. */
export function fieldManagerName(url: string, userAgent: unknown): string {
  return (
    new URLSearchParams(url.split('?')[1]).get('fieldManager') || String(userAgent ?? '').split('/')[0] || 'unknown'
  )
}

/**
 * Whether this field manager created the object, at a time when a request sent at `sentAt` could have been running.
 * The time is not tested if it is unknown, nor the manager if the object has no `managedFields`.
 */
export function isCreatedBy(stored: JsonObject, manager: string, sentAt: number | undefined): boolean {
  const { creationTimestamp, managedFields } = getMetadata(stored) ?? {}
  const delayMs = Date.parse(String(creationTimestamp)) - (sentAt ?? Number.NaN)
  if (delayMs < -TIME_STEP_MS || delayMs > REPLY_TIMEOUT_MS) return false
  return (
    !Array.isArray(managedFields) || managedFields.some((each: Json) => isJsonObject(each) && each.manager === manager)
  )
}
