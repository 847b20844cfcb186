// The values that a rule's conditions and templates can read. Rule files refer to these fields by name, so the names
// must not change.

import type { JsonObject } from '../../../model/json.js'

export interface User {
  readonly name: string
  readonly uid: string
  readonly groups: readonly string[]
  readonly extra: Readonly<Record<string, readonly string[]>>
}

export interface RuleInputs {
  readonly name: string
  readonly namespace: string
  readonly namespacedName: string
  /** The same as `namespacedName`. In a prefilter's two expressions, it is an id that the lookup found instead. */
  readonly resourceId: string
  readonly request: Readonly<
    Record<'verb' | 'apiGroup' | 'apiVersion' | 'resource' | 'subresource' | 'name' | 'namespace', string>
  >
  readonly user: User
  readonly headers: Readonly<Record<string, readonly string[]>>
  readonly object?: JsonObject
  readonly metadata?: JsonObject
  readonly body?: string
}

/** Returns `namespace/name`, or just the name for an object that is in no namespace. */
export const objectKey = (namespace: string, name: string): string => (namespace ? `${namespace}/${name}` : name)

export function nameInputs(
  namespace: string,
  name: string,
): Pick<RuleInputs, 'name' | 'namespace' | 'namespacedName' | 'resourceId'> {
  return { name, namespace, namespacedName: objectKey(namespace, name), resourceId: objectKey(namespace, name) }
}
