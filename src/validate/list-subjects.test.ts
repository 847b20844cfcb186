import { expect, test } from 'vitest'
import { randomProfile } from '../../test/model/generate/profile.js'
import { Random } from '../../test/model/generate/random.js'
import { RelationshipGenerator } from '../../test/model/generate/relationships.js'
import { SchemaGenerator } from '../../test/model/generate/schemas.js'
import { printSchema } from '../../test/model/reference/schema.js'
import { check } from '../evaluate/check/check.js'
import { runToCompletion } from '../model/concurrency/coroutine.js'
import { compileSchema } from '../schema/compile.js'
import { listSubjects } from './list-subjects.js'
import { createScope } from './validate.js'

/** What a list says of a user: 0 for no, 1 for caveated, 2 for yes. */
function answerFor(list, id) {
  const level = (entry) => (entry ? (entry.caveated ? 1 : 2) : 0)
  const wildcard = list.get('user:*')
  const covered = Math.min(level(wildcard), 2 - level(wildcard?.excluded?.get(`user:${id}`)))
  return ['no', 'conditional', 'yes'][Math.max(level(list.get(`user:${id}`)), covered)]
}

function listUnlessCyclic(scope, query) {
  try {
    return listSubjects(scope, query)
  } catch (error) {
    if (error.code !== 'exclusion_cycle') throw error
  }
}

test('lists agree with checks, on random schemas and graphs', () => {
  const seen = { no: 0, conditional: 0, yes: 0 }
  for (let seed = 1; seed <= 150; seed++) {
    const random = new Random(seed)
    const style = randomProfile(random, {})
    const model = new SchemaGenerator(random, style).first()
    const schema = compileSchema(printSchema(model))
    // With no context, every caveat is undecided, as it is in a list.
    const relationships = new RelationshipGenerator(random, style, model, 1e6)
      .scattered(60)
      .map((each) => ({ ...each, caveat: each.caveat && { name: each.caveat.name } }))
    const scope = createScope(schema, relationships, 1e6)
    for (const { name: type, members } of schema.definitions.values()) {
      for (const permission of members.keys()) {
        const query = { resource: { type, id: random.pick(style.ids) }, permission }
        const list = listUnlessCyclic(scope, query)
        for (const id of list ? [...style.ids, 'stranger'] : []) {
          const { kind } = runToCompletion(check(scope, { ...query, subject: { type: 'user', id, relation: '' } }))
          expect(answerFor(list, id), `seed ${seed}: ${type}#${permission} for ${id}`).toBe(kind)
          seen[kind]++
        }
      }
    }
  }
  expect(Math.min(...Object.values(seen))).toBeGreaterThan(100)
})
