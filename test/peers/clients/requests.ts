// Short ways to write the steps of the scenario. `play.ts` says what a step can hold.

export const FULL = { fullyConsistent: true }

/** These stand for the last token or cursor that an earlier step returned. */
export const tokenOf = (step) => ({ token: `$token ${step}` })
export const cursorOf = (step) => ({ token: `$cursor ${step}` })

export function object(text) {
  const [objectType, objectId] = text.split(':')
  return { objectType, objectId }
}

export function subject(text) {
  const [name, optionalRelation] = text.split('#')
  return { object: object(name), optionalRelation }
}

const parts = (text) => /^(.*?)#(.*?)@(.*)$/.exec(text).slice(1)

/** Reads `doc:a#viewer@user:ana`. */
export function relationship(text, more = {}) {
  const [resource, relation, who] = parts(text)
  return { resource: object(resource), relation, subject: subject(who), ...more }
}

export function parseQuery(text, more = {}) {
  const { relation, ...rest } = relationship(text, more)
  return { ...rest, permission: relation }
}

/** Reads `doc`, `doc:a#viewer` or `doc@group:eng#member`: every part may be left out. */
export function filter(text, more = {}) {
  const [, resourceType, optionalResourceId, optionalRelation, subjectType, optionalSubjectId, relation] =
    /^([^:#@]*)(?::([^#@]*))?(?:#([^@]*))?(?:@([^:#]*)(?::([^#]*))?(?:#(.*))?)?$/.exec(text)
  const optionalSubjectFilter =
    subjectType === undefined
      ? undefined
      : { subjectType, optionalSubjectId, optionalRelation: relation === undefined ? undefined : { relation } }
  return { resourceType, optionalResourceId, optionalRelation, optionalSubjectFilter, ...more }
}

export const caveat = (caveatName, context?) => ({ optionalCaveat: { caveatName, context } })

const update = (operation) => (text, more?) => ({ operation, relationship: relationship(text, more) })
export const create = update('OPERATION_CREATE')
export const touch = update('OPERATION_TOUCH')
export const remove = update('OPERATION_DELETE')

export const mustMatch = (text, more?) => ({ operation: 'OPERATION_MUST_MATCH', filter: filter(text, more) })
export const mustNotMatch = (text, more?) => ({ operation: 'OPERATION_MUST_NOT_MATCH', filter: filter(text, more) })

export const call = (method, request = {}) => ({ method, requests: [request] })

/** A call at full consistency, unless the request says otherwise. */
export const ask = (method, request = {}) => call(method, { consistency: FULL, ...request })

export const check = (text, more = {}) => ask('CheckPermission', parseQuery(text, more))

export function expand(text, more = {}) {
  const [resource, permission] = text.split('#')
  return ask('ExpandPermissionTree', { resource: object(resource), permission, ...more })
}

/** Reads `doc#view@user:ana`. */
export function resources(text, more = {}) {
  const [resourceObjectType, permission, who] = parts(text)
  return ask('LookupResources', { resourceObjectType, permission, subject: subject(who), ...more })
}

/** Reads `doc:a#view@user` or `doc:a#view@group#member`. */
export function subjects(text, more = {}) {
  const [resource, permission, who] = parts(text)
  const [subjectObjectType, optionalSubjectRelation] = who.split('#')
  const request = { resource: object(resource), permission, subjectObjectType, optionalSubjectRelation }
  return ask('LookupSubjects', { ...request, ...more })
}

export const read = (text, more = {}) => ask('ReadRelationships', { relationshipFilter: filter(text), ...more })
export const write = (updates, more = {}) => call('WriteRelationships', { updates, ...more })
export const deleteAll = (text, more = {}) => call('DeleteRelationships', { relationshipFilter: filter(text), ...more })
export const writeSchema = (schema) => call('WriteSchema', { schema })

/** `gives` is the right outcome, as `outcome.ts` writes it. Without it, the two servers only have to agree. */
export const step = (name, what, gives?, options = {}) => ({ name, ...what, gives, ...options })
