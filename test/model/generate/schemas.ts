import { CAVEAT_NAMES } from '../reference/caveats.js'
import { type AllowedType, type Definition, type Expr, printAllowedType, type Schema } from '../reference/schema.js'
import type { Profile } from './profile.js'
import type { Random } from './random.js'

// One pool for both, so that an arrow's target is a relation here, a permission there and absent elsewhere.
const NAMES = ['member', 'parent', 'owner', 'banned', 'view', 'edit', 'admin']

/** The names of a type. Wildcards stay in `open` relations, which keeps the schema within the rules for them. */
interface Outline {
  readonly closed: readonly string[]
  readonly open: readonly string[]
  readonly permissions: readonly string[]
}

/** Makes a schema and its successors. */
export class SchemaGenerator {
  private readonly outlines: Record<string, Outline>

  constructor(
    private readonly random: Random,
    private readonly profile: Profile,
  ) {
    this.outlines = Object.fromEntries(profile.types.map((type) => [type, this.outline(type)]))
  }

  first(): Schema {
    const definitions = Object.entries(this.outlines).map(([type, { closed, open }]) => {
      const relations = Object.fromEntries([...closed, ...open].map((name) => [name, this.allowedTypes(type, name)]))
      return [type, { relations, permissions: this.permissions(type, relations) }]
    })
    return { definitions: Object.fromEntries(definitions), negatedCaveats: [] }
  }

  /** May well drop something that is in use, which must then be refused. */
  next(schema: Schema): Schema {
    const { random } = this
    if (random.chance(0.2)) return { ...schema, negatedCaveats: random.some(CAVEAT_NAMES, 2) }
    const type = random.pick(this.profile.types)
    const relations = { ...schema.definitions[type].relations }
    const { closed, open } = this.outlines[type]
    for (const name of random.some([...closed, ...open], random.between(0, 1))) {
      const kept = random.chance(0.6) ? (relations[name] ?? []) : []
      if (random.chance(0.25) && !isSubjectRelation(schema, type, name)) delete relations[name]
      else relations[name] = distinct([...kept, ...this.allowedTypes(type, name)])
    }
    const definitions = { ...schema.definitions, [type]: { relations, permissions: this.permissions(type, relations) } }
    return namesOnlyWhatExists(definitions) ? { ...schema, definitions } : schema
  }

  private outline(type: string): Outline {
    const { random, profile } = this
    if (type === 'user' && random.chance(0.6)) return { closed: [], open: [], permissions: [] }
    const names = random.chance(0.6) ? NAMES.filter(() => random.chance(0.9)) : random.shuffled(NAMES)
    const relations = names.splice(0, random.between(1, 4))
    const open = relations.filter(() => random.chance(profile.wildcardChance))
    return { closed: relations.filter((name) => !open.includes(name)), open, permissions: names.slice(-3) }
  }

  private allowedTypes(owner: string, relation: string): AllowedType[] {
    const { random, profile } = this
    const isOpen = this.outlines[owner].open.includes(relation)
    const shapes = random.several(1, 3, () => {
      const type = random.pick(profile.types)
      const { closed, open, permissions } = this.outlines[type]
      const forms = [...closed, ...permissions, ...(isOpen && type === owner ? open : [])]
      return { type, form: forms.length > 0 && random.chance(0.55) ? random.pick(forms) : '' }
    })
    if (random.chance(0.75)) shapes.push({ type: 'user', form: '' })
    if (isOpen) shapes.push({ type: random.chance(0.8) ? 'user' : random.pick(profile.types), form: '*' })
    const withTraits = (shape: AllowedType): AllowedType => ({
      ...shape,
      caveat: random.chance(profile.caveatChance) ? random.pick(CAVEAT_NAMES) : undefined,
      expires: random.chance(profile.expiryChance),
    })
    return distinct(shapes.flatMap((shape) => random.several(1, 2, () => withTraits(shape))))
  }

  private permissions(type: string, relations: Definition['relations']): Record<string, Expr> {
    const { random, profile } = this
    const { closed, permissions: names } = this.outlines[type]
    const vias = closed.filter((name) => name in relations)
    const permissions: Record<string, Expr> = {}
    const earlier = (): string[] => [...Object.keys(relations), ...Object.keys(permissions)]
    const usable = (): string[] => (profile.cyclic && random.chance(0.3) ? [...earlier(), ...names] : earlier())
    for (const name of names) {
      const expr = this.expression(random.between(0, 3), usable(), vias)
      // A loop of pure aliases is refused.
      const mayLoop = expr.kind === 'name' && !earlier().includes(expr.name)
      permissions[name] = mayLoop ? { kind: '+', left: expr, right: this.term(earlier(), vias) } : expr
    }
    if (!profile.longChain || names.length === 0) return permissions

    // The last permission comes to stand at the top of the chain, so that arrows and subject sets enter it.
    const top = names[names.length - 1]
    let below = permissions[top]
    delete permissions[top]
    const sideNames = profile.cyclic ? [...earlier(), top] : earlier()
    for (let step = random.between(25, 60); step > 0; step--) {
      permissions[`step${step}`] = below
      const link: Expr = { kind: 'name', name: `step${step}` }
      const kind = random.chance(0.85) ? '+' : random.pick(profile.operators)
      const side: Expr = random.chance(0.25) ? this.term(sideNames, vias) : kind === '-' ? { kind: 'nil' } : link
      const [left, right] = random.chance(0.8) ? [link, side] : [side, link]
      below = random.chance(0.2) ? link : { kind, left, right }
    }
    // With `+ nil`, a chain that loops is not one of pure aliases.
    return { ...permissions, [top]: { kind: '+', left: below, right: { kind: 'nil' } } }
  }

  private expression(depth: number, names: readonly string[], vias: readonly string[]): Expr {
    const { random, profile } = this
    if (depth === 0) return this.term(names, vias)
    const operand = (): Expr => this.expression(random.between(0, depth - 1), names, vias)
    return { kind: random.pick(profile.operators), left: operand(), right: operand() }
  }

  private term(names: readonly string[], vias: readonly string[]): Expr {
    const { random, profile } = this
    if (names.length === 0 || random.chance(0.07)) return { kind: random.pick(['nil', 'self', 'self']) }
    if (vias.length === 0 || random.chance(0.55)) return { kind: 'name', name: random.pick(names) }
    const kind = random.chance(profile.allChance) ? 'all' : random.pick(['->', '->', 'any'])
    return { kind, via: random.pick(vias), target: random.pick(NAMES) }
  }
}

function distinct(allowed: readonly AllowedType[]): AllowedType[] {
  return [...new Map(allowed.map((each) => [printAllowedType(each), each])).values()]
}

function allAllowedTypes(definitions: Schema['definitions']): AllowedType[] {
  return Object.values(definitions).flatMap(({ relations }) => Object.values(relations).flat())
}

function isSubjectRelation({ definitions }: Schema, type: string, name: string): boolean {
  return allAllowedTypes(definitions).some((allowed) => allowed.type === type && allowed.form === name)
}

function namesOnlyWhatExists(definitions: Schema['definitions']): boolean {
  return allAllowedTypes(definitions).every(({ type, form }) => {
    return form === '' || form === '*' || form in definitions[type].relations || form in definitions[type].permissions
  })
}
