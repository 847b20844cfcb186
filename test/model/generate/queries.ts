import type { Parent } from '../../../src/evaluate/query.js'
import type { Subject } from '../../../src/model/relationship.js'
import type { Context } from '../reference/caveats.js'
import { checkEach, type Target } from '../reference/check.js'
import { namesOf } from '../reference/schema.js'
import { subjectObjectOf, type World } from '../reference/world.js'
import type { Random } from './random.js'
import type { Style } from './profile.js'

/** An id that no relationship ever has. */
export const STRANGER = 'stranger'

/** Every name on the style's own ids and on a few others, but only a sample of a long chain. */
export function someTargets(random: Random, style: Style, world: World): Target[] {
  return style.types.flatMap((type) => {
    const ids = new Set([...style.ids, ...random.some([...world.idsOf(type), STRANGER], 2)])
    const names = namesOf(world.schema.definitions[type]).filter((name) => !/\d/.test(name) || random.chance(0.08))
    return [...ids].flatMap((id) => names.map((permission) => ({ resource: { type, id }, permission })))
  })
}

export function randomSubject(random: Random, style: Style, world: World): Subject {
  const named = world.relationships.filter(({ subjectId }) => subjectId !== '*')
  if (named.length > 0 && random.chance(0.35)) {
    const { subjectType, subjectId, subjectRelation } = random.pick(named)
    return { type: subjectType, id: subjectId, relation: subjectRelation }
  }
  const type = random.chance(0.6) ? 'user' : random.pick(style.types)
  const names = namesOf(world.schema.definitions[type])
  const relation = names.length > 0 && random.chance(type === 'user' ? 0.15 : 0.6) ? random.pick(names) : ''
  return { type, id: random.chance(0.1) ? STRANGER : random.pick(style.ids), relation }
}

/** Lookups chosen blindly are mostly empty, so this favours targets that the subject has, or has lost a wildcard on. */
export function tellingTarget(random: Random, style: Style, world: World, subject: Subject, context: Context): Target {
  const all = someTargets(random, style, world)
  const permissions = all.filter(({ resource, permission }) => {
    return permission in world.schema.definitions[resource.type].permissions
  })
  const targets = permissions.length > 0 && random.chance(0.75) ? permissions : all
  const own = checkEach(world, targets, subject, context)
  const strangers = checkEach(world, targets, { ...subject, id: STRANGER }, context)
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
