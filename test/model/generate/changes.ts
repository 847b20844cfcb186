import type { Filter, Precondition } from '../../../src/model/filter.js'
import type { Relationship, Update } from '../../../src/model/relationship.js'
import type { Change } from '../reference/changes.js'
import type { World } from '../reference/world.js'
import type { Profile } from './profile.js'
import type { Random } from './random.js'
import { RelationshipGenerator } from './relationships.js'
import { SchemaGenerator } from './schemas.js'

/** Makes the steps of a write history, some of which deserve to be refused. */
export class ChangeGenerator {
  readonly schemas: SchemaGenerator

  constructor(
    private readonly random: Random,
    private readonly profile: Profile,
  ) {
    this.schemas = new SchemaGenerator(random, profile)
  }

  population(world: World): Change[] {
    const { random, profile } = this
    const source = this.source(world)
    const count = profile.types.length * profile.ids.length * random.between(1, 4) * (profile.cyclic ? 1 : 2)
    const batches = [source.scattered(count), ...(profile.wide ? random.several(1, 3, () => source.fanOut()) : [])]
    return batches.map((batch) => ({
      kind: 'write',
      updates: batch.map((relationship) => ({ operation: 'touch', relationship })),
    }))
  }

  next(world: World): Change {
    const { random } = this
    if (random.chance(0.2)) return { kind: 'schema', schema: this.schemas.next(world.schema) }
    const preconditions = random.several(0, random.pick([0, 0, 2]), (): Precondition => {
      return { operation: random.pick(['must_match', 'must_match', 'must_not_match']), filter: this.filter(world, 0.7) }
    })
    if (random.chance(0.85)) return { kind: 'write', updates: this.updates(world), preconditions }
    return { kind: 'delete', filter: this.filter(world, 0.75), limit: random.pick([0, 0, 2]), preconditions }
  }

  /** Modelled on a relationship, of which it keeps about this share of the fields. */
  filter(world: World, share: number): Filter {
    const { random } = this
    const candidates = [...random.some(world.relationships, 2), ...this.source(world).scattered(1)]
    if (candidates.length === 0) return { resourceType: 'user' }
    const { resourceType, resourceId, relation, subjectType, subjectId, subjectRelation } = random.pick(candidates)
    const perhaps = (fields: Filter): Filter => (random.chance(share) ? fields : {})
    const filter = {
      ...perhaps({ resourceType }),
      ...perhaps(random.chance(0.7) ? { resourceId } : { resourceIdPrefix: resourceId.slice(0, random.between(1, 2)) }),
      ...perhaps({ relation }),
      ...perhaps({ subjectType, ...perhaps({ subjectId }), ...perhaps({ subjectRelation }) }),
    }
    return Object.keys(filter).length > 0 ? filter : { resourceType }
  }

  private updates(world: World): Update[] {
    const { random } = this
    const additions = this.source(world).scattered(random.between(0, 6))
    return [
      ...additions.map((relationship): Update => {
        if (random.chance(0.02)) return { operation: 'touch', relationship: withOtherExpiry(relationship) }
        return { operation: random.pick(['touch', 'touch', 'touch', 'create']), relationship }
      }),
      ...random.some(world.relationships, random.between(0, 3)).map((relationship): Update => {
        const { caveat: _caveat, expiresAt: _expiresAt, ...key } = relationship
        return random.chance(0.85) ? { operation: 'delete', relationship: key } : { operation: 'touch', relationship }
      }),
    ]
  }

  private source({ schema, nowMs }: World): RelationshipGenerator {
    return new RelationshipGenerator(this.random, this.profile, schema, nowMs)
  }
}

function withOtherExpiry({ expiresAt, ...rest }: Relationship): Relationship {
  return expiresAt ? rest : { ...rest, expiresAt: { seconds: 4e9, nanos: 0 } }
}
