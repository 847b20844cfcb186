export function seededRandom(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1)
  return (bound) => {
    state = (state + 0x6d2b79f5) | 0
    const mixed = Math.imul(state ^ (state >>> 15), state | 1)
    const bits = mixed ^ (mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61))
    return Math.floor((((bits ^ (bits >>> 14)) >>> 0) / 2 ** 32) * bound)
  }
}

export const idOf = (type, number) => `${type}-${String(number).padStart(9, '0')}`

/** A relationship between numbered objects. A group, as a subject, stands for its members. */
export function edge(resourceType, resource, relation, subjectType, subject, caveat) {
  return {
    resourceType,
    resourceId: idOf(resourceType, resource),
    relation,
    subjectType,
    subjectId: subject === '*' ? subject : idOf(subjectType, subject),
    subjectRelation: subjectType === 'group' ? 'member' : '',
    caveat,
  }
}

/** `relationships` makes the same ones each time. Queries are uniformly random, about `view` on a document. */
export function workload({ name, schema, relationships, documents, users, context }) {
  return {
    name,
    schema,
    *batches(size) {
      let batch = []
      for (const relationship of relationships(seededRandom(1))) {
        if (batch.push(relationship) < size) continue
        yield batch
        batch = []
      }
      if (batch.length > 0) yield batch
    },
    queries(count, seed = 2) {
      const randomInt = seededRandom(seed)
      return Array.from({ length: count }, () => ({
        resource: { type: 'document', id: idOf('document', randomInt(documents)) },
        permission: 'view',
        subject: { type: 'user', id: idOf('user', randomInt(users)), relation: '' },
        context: context?.(randomInt),
      }))
    },
  }
}
