import type { ObjectRef, Relationship } from '../../../src/model/relationship.js'
import { formatKey } from '../../../src/model/relationship-text.js'
import type { AllowedType, Schema } from '../reference/schema.js'
import { storedContext } from './contexts.js'
import type { Profile } from './profile.js'
import type { Random } from './random.js'

/** The clock moves in whole ticks and most expiries fall on one, so `expiresAt == clock` is common. */
export const TICK_MS = 500

/** A kind of relationship that the schema allows. */
interface Slot {
  readonly type: string
  readonly relation: string
  readonly allowed: AllowedType
}

/** Makes relationships that fit a schema. */
export class RelationshipGenerator {
  private readonly slots: readonly Slot[]

  constructor(
    private readonly random: Random,
    private readonly profile: Profile,
    schema: Schema,
    private readonly nowMs: number,
  ) {
    this.slots = Object.entries(schema.definitions).flatMap(([type, { relations }]) =>
      Object.entries(relations).flatMap(([relation, list]) => list.map((allowed) => ({ type, relation, allowed }))),
    )
  }

  /** Up to `count`, among the few ids of the profile. */
  scattered(count: number): Relationship[] {
    const { random, profile, slots } = this
    if (slots.length === 0) return []
    // Users get a second share, or few paths would end in one.
    const weighted = [...slots, ...slots.filter(({ allowed }) => allowed.type === 'user')]
    const made = random.several(count, count, () => {
      return this.make(random.pick(weighted), random.pick(profile.ids), random.pick(profile.ids))
    })
    return distinctKeys(made.flat())
  }

  /** One relation with very many subjects, few of which lead anywhere, and perhaps one subject in very many. */
  fanOut(): Relationship[] {
    const { random, profile, slots } = this
    const slotsOf = (type: string): Slot[] => slots.filter((slot) => slot.type === type)
    const leadingOn = slots.filter(({ allowed }) => allowed.form !== '*' && slotsOf(allowed.type).length > 0)
    if (leadingOn.length === 0) return []
    const hub = random.pick(leadingOn)
    const spokes = leadingOn.filter(({ type, relation }) => type === hub.type && relation === hub.relation)
    const many = random.several(40, random.pick([60, 200]), (index) => `w${index}`)
    const share = random.pick([0.02, 0.1, 0.5, 1])
    const [hubId, regularId] = [random.pick(profile.ids.slice(0, 2)), random.pick(profile.ids)]
    const mixed = random.chance(0.5)
    const made = many.flatMap((id) => {
      const spoke = mixed ? random.pick(spokes) : hub
      const all = slotsOf(spoke.allowed.type)
      const entered = all.filter(({ relation }) => relation === spoke.allowed.form)
      const onward = (): Slot => random.pick(entered.length > 0 && random.chance(0.7) ? entered : all)
      return [
        ...(random.chance(0.9) ? this.make(spoke, hubId, id) : []),
        ...(random.chance(share) ? this.make(onward(), id, regularId) : []),
        ...(random.chance(0.05) ? this.make(onward(), id, random.pick(profile.ids)) : []),
        ...(random.chance(0.3) ? this.make(onward(), id, random.pick(many)) : []),
      ]
    })
    return distinctKeys(made)
  }

  /** Gives nothing if the relationship could close a cycle in an acyclic profile. */
  private make({ type, relation, allowed }: Slot, resourceId: string, subjectId: string): Relationship[] {
    const { random, profile } = this
    const isWildcard = allowed.form === '*'
    const pointsDown = this.rank({ type, id: resourceId }) < this.rank({ type: allowed.type, id: subjectId })
    if (!profile.cyclic && !isWildcard && !pointsDown) return []
    const expiresAtMs = this.nowMs + random.between(-1, 8) * TICK_MS
    const nanos = (expiresAtMs % 1000) * 1e6 + random.pick([0, 0, 0, 1])
    return [
      {
        resourceType: type,
        resourceId,
        relation,
        subjectType: allowed.type,
        subjectId: isWildcard ? '*' : subjectId,
        subjectRelation: isWildcard ? '' : allowed.form,
        ...(allowed.caveat && { caveat: { name: allowed.caveat, context: storedContext(random, allowed.caveat) } }),
        ...(allowed.expires && { expiresAt: { seconds: Math.floor(expiresAtMs / 1000), nanos } }),
      },
    ]
  }

  /** By type, then the first two ids, the ids of fan-outs, and the other ids. */
  private rank({ type, id }: ObjectRef): number {
    const index = this.profile.ids.indexOf(id)
    const withinType = index < 0 ? 2 + Number(id.slice(1)) : index < 2 ? index : 500 + index
    return this.profile.types.indexOf(type) * 1000 + withinType
  }
}

function distinctKeys(relationships: readonly Relationship[]): Relationship[] {
  return [...new Map(relationships.map((each) => [formatKey(each), each])).values()]
}
