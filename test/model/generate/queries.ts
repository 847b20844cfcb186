import type { Parent } from '../../../src/evaluate/query.js'
import type { Subject } from '../../../src/model/relationship.js'
import type { Context } from '../reference/caveats.js'
import { checkEach, type Target } from '../reference/check.js'
import { namesOf } from '../reference/schema.js'
import { subjectObjectOf, type World } from '../reference/world.js'
import type { Profile } from './profile.js'
import type { Random } from './random.js'

/** An id that no relationship ever has. */
export const UNUSED_ID = 'stranger'

/** Every name on the profile's own ids and on a few others, but only a sample of a long chain. */
export function someTargets(random: Random, profile: Profile, world: World): Target[] {
  return profile.types.flatMap((type) => {
    const ids = new Set([...profile.ids, ...random.some([...world.idsOf(type), UNUSED_ID], 2)])
    const names = namesOf(world.schema.definitions[type]).filter((name) => !/\d/.test(name) || random.chance(0.08))
    return [...ids].flatMap((id) => names.map((permission) => ({ resource: { type, id }, permission })))
  })
}

export function randomSubject(random: Random, profile: Profile, world: World): Subject {
  const named = world.relationships.filter(({ subjectId }) => subjectId !== '*')
  if (named.length > 0 && random.chance(0.35)) {
    const { subjectType, subjectId, subjectRelation } = random.pick(named)
    return { type: subjectType, id: subjectId, relation: subjectRelation }
  }
  const type = random.chance(0.6) ? 'user' : random.pick(profile.types)
  const names = namesOf(world.schema.definitions[type])
  const relation = names.length > 0 && random.chance(type === 'user' ? 0.15 : 0.6) ? random.pick(names) : ''
  return { type, id: random.chance(0.1) ? UNUSED_ID : random.pick(profile.ids), relation }
}

/**
 * A lookup of a random target is usually empty. So this favours targets that the subject has, or on which it is
 * excluded from a wildcard.
 */
export function interestingTarget(
  random: Random,
  profile: Profile,
  world: World,
  subject: Subject,
  context: Context,
): Target {
  const all = someTargets(random, profile, world)
  const permissions = all.filter(({ resource, permission }) => {
    return permission in world.schema.definitions[resource.type].permissions
  })
  const targets = permissions.length > 0 && random.chance(0.75) ? permissions : all
  const own = checkEach(world, targets, subject, context)
  const strangers = checkEach(world, targets, { ...subject, id: UNUSED_ID }, context)
  const held = targets.filter((_, index) => own[index].kind !== 'no')
  const excepted = targets.filter((_, at) => strangers[at].kind !== 'no' && strangers[at].kind !== own[at].kind)
  return random.pick([excepted, held].find((some) => some.length > 0 && random.chance(0.85)) ?? targets)
}

/** An object that some resource of the type points to, and relations that lead there. */
export function randomParent(random: Random, world: World, type: string): Parent | undefined {
  const upward = world.relationships.filter(({ resourceType, subjectId }) => resourceType === type && subjectId !== '*')
  if (upward.length === 0) return undefined
  const first = random.pick(upward)
  return { object: subjectObjectOf(first), via: [first.relation, random.pick(upward).relation] }
}
