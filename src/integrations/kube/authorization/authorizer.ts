// Decides what the rules that apply to one request let its user do and see. Every question is fully consistent.
import { type Clove, CloveError, type Consistency, type Filter, type Question } from '../../../client/index.js'
import { mapFewAtOnce, slicesOf } from '../../../model/concurrency/batches.js'
import { idOfName, nameOfId } from '../../plain-ids.js'
import { type Item, itemNamed } from '../formats/format.js'
import type { Lifetimes } from '../lifetime/object-lifetimes.js'
import type { Tracker } from '../lifetime/resource-tracker.js'
import { Composed } from '../rules/bloblang-evaluator.js'
import { type Inputs, keyOf, namesOf } from '../rules/inputs.js'
import type { Prefilter, Rule } from '../rules/rule-file.js'
import { relationshipOf, type Template } from '../rules/template.js'
import { refusal, StatusError } from '../status.js'

const NOW: Consistency = 'fully_consistent'
const CHECKS_AT_ONCE = 1000
/** For more objects than this, one lookup of all that the user may see is cheaper than a check of each. */
const MAX_SINGLE_CHECKS = 1000

export function resolveAll(templates: readonly Template[], inputs: Inputs): Filter[] {
  try {
    return templates.flatMap((template) => template(inputs))
  } catch (error) {
    throw error instanceof CloveError ? refusal(error.message) : error
  }
}

function questionOf(fields: Filter): Question {
  const { resource, relation, subject } = relationshipOf(fields)
  return { resource, permission: relation, subject }
}

export class Access {
  private readonly prefilter: Prefilter | undefined
  private readonly postfilters: readonly Template[]
  private readonly tracker: Tracker | undefined
  /** The remover's generation when the checks were last made. */
  private checkedAt = -1
  /** A lookup for the next call of `allows`, and the remover's generation when it began. */
  private ahead: { readonly keys: Promise<Set<string>>; readonly startedAt: number } | undefined

  constructor(
    private readonly parts: { readonly db: Clove; readonly lifetimes: Lifetimes },
    readonly rules: readonly Rule[],
    readonly inputs: Inputs,
  ) {
    const prefilters = rules.flatMap((rule) => rule.prefilters)
    if (prefilters.length > 1) throw refusal('two prefilters apply')
    this.prefilter = prefilters[0]
    this.postfilters = rules.flatMap((rule) => rule.postfilters)
    this.tracker = parts.lifetimes.trackerOf(inputs.request)
  }

  get filters(): boolean {
    return this.rules.some((rule) => rule.filters)
  }

  get filtersByMetadata(): boolean {
    return this.rules.some((rule) => rule.filtersByMetadata)
  }

  /** Whether a list or a watch can hold objects that the rules do not allow. With only checks, those are earlier objects. */
  get judgesItems(): boolean {
    const { namespace, name } = this.inputs
    const isAboutNames = namespace !== '' || (name !== '' && this.tracker !== undefined)
    return this.filters || (isAboutNames && this.rules.some(({ checks }) => checks.length > 0))
  }

  /** Whether a request for one object can be judged only once the cluster has shown that object. */
  get needsObject(): boolean {
    return this.filters || this.tracker !== undefined
  }

  /** Whether the filters go by name, with no record to tell today's object from an earlier one of that name. */
  get cannotTellEarlierObjects(): boolean {
    return !this.tracker && this.rules.some((rule) => rule.filtersByName)
  }

  /** Refuses the request unless all hold. A check on one of the `exempt` resources is left out. */
  async require(kind: 'checks' | 'postchecks', exempt: readonly string[] = []): Promise<void> {
    if (kind === 'checks') this.checkedAt = this.parts.lifetimes.remover.generation
    const templates = this.rules.flatMap((rule) => rule[kind])
    if (templates.length === 0) return
    const checks = resolveAll(templates, this.inputs).filter((each) => !exempt.includes(questionOf(each).resource))
    const failed = (await this.hold(checks, NOW)).indexOf(false)
    if (failed >= 0) throw refusal(`a check failed: ${Object.values(questionOf(checks[failed])).join(' ')}`)
  }

  /**
   * For the one object that a request is about, after its checks have passed: false if it is filtered out. The checks are
   * made again if they may have passed on what an earlier object of the name had left behind.
   */
  async allowsObject(item: Item, passesByName?: Promise<boolean>): Promise<boolean> {
    const isRecorded = this.tracker?.isRecorded(item) ?? true
    if (!isRecorded && !(await this.tracker?.clearEarlier(item))) return false
    const isUnchanged = isRecorded && this.checkedAt === this.parts.lifetimes.remover.generation
    if (!isUnchanged) await this.require('checks')
    return !this.filters || (isUnchanged && (await passesByName)) || (await this.allows([item]))[0]
  }

  /** The filters on the name in the request, for `allowsObject`. False if they need more, or fail. */
  async passesByName(): Promise<boolean> {
    const { namespace, name } = this.inputs
    if (!this.filters || this.filtersByMetadata) return false
    return (await this.passFilters([itemNamed(namespace, name)], NOW).catch(() => [false]))[0]
  }

  /** Starts the prefilter's lookup for a list that is still arriving. */
  lookUpAhead(): void {
    if (!this.prefilter || this.ahead) return
    this.ahead = { keys: this.lookUp(this.prefilter, NOW), startedAt: this.parts.lifetimes.remover.generation }
    this.ahead.keys.catch(() => {})
  }

  /**
   * Which items pass the filters. One that has lately been deleted is judged by the relationships that it had then.
   * `isFromPast` says that the items come from the cluster's history.
   */
  async allows(items: readonly Item[], isFromPast = false): Promise<boolean[]> {
    const { lifetimes } = this.parts
    const { tracker } = this
    if (!this.filters) return mapFewAtOnce(items, (item) => this.isCoveredByChecks(item, isFromPast))
    // Noted before the filters run, which until then may read the relationships of another object of the same name.
    const unrecorded = tracker ? [...items.keys()].filter((at) => !tracker.isRecorded(items[at])) : []
    const allowed = await this.passFilters(items, NOW)
    const doubtful = unrecorded.filter((at) => allowed[at] && !lifetimes.remover.lastTokenOf(items[at].uid))
    const isCurrent = await mapFewAtOnce(doubtful, async (at) => tracker?.clearEarlier(items[at]))
    const stillAllowed = await this.passFilters(
      doubtful.map((at) => items[at]),
      NOW,
    )
    for (const [index, at] of doubtful.entries()) allowed[at] = isCurrent[index] === true && stillAllowed[index]
    if (isFromPast) for (const [at, item] of items.entries()) allowed[at] &&= !lifetimes.predatesItsNamespace(item)

    const deleted = tracker ? [...items.keys()].filter((at) => lifetimes.remover.lastTokenOf(items[at].uid)) : []
    await mapFewAtOnce(deleted, async (at) => {
      const atExactSnapshot = lifetimes.remover.lastTokenOf(items[at].uid) ?? ''
      // The database may keep less history than that.
      allowed[at] = await this.passFilters([items[at]], { atExactSnapshot }).then(
        ([passes]) => passes,
        () => false,
      )
    })
    return allowed
  }

  /** A check on a namespace or a name is about today's, not about an earlier one that the cluster still remembers. */
  private async isCoveredByChecks(item: Item, isFromPast: boolean): Promise<boolean> {
    if (isFromPast && this.parts.lifetimes.predatesItsNamespace(item)) return false
    return this.inputs.name === '' || this.allowsObject(item)
  }

  private async passFilters(items: readonly Item[], consistency: Consistency): Promise<boolean[]> {
    if (items.length === 0) return []
    const found = this.prefilter && (await this.passPrefilter(this.prefilter, items, consistency))
    if (this.postfilters.length === 0) return found ?? items.map(() => true)
    const checks = items.map((item, at) => (found && !found[at] ? undefined : this.checksOn(item)))
    return this.holdEach(checks, 'every', consistency)
  }

  private async passPrefilter(
    prefilter: Prefilter,
    items: readonly Item[],
    consistency: Consistency,
  ): Promise<boolean[]> {
    const { ahead } = this
    this.ahead = undefined
    const isUsable = ahead?.startedAt === this.parts.lifetimes.remover.generation && consistency === NOW
    if (isUsable || !prefilter.idIs || items.length > MAX_SINGLE_CHECKS) {
      const keys = await (isUsable ? ahead.keys : this.lookUp(prefilter, consistency))
      return items.map(({ key }) => keys.has(key))
    }
    const [fields] = resolveAll([prefilter.lookup], this.inputs)
    // The values of `resourceId` that stand for an item.
    const namesFor = ({ key, name, namespace }: Item): string[] => {
      if (prefilter.idIs === 'key') return namespace ? [key] : [name, `/${name}`]
      return this.keyFrom(prefilter, fields, name) === key ? [name] : []
    }
    const checks = items.map((item) => namesFor(item).flatMap((name) => checkOn(fields, name)))
    return this.holdEach(checks, 'some', consistency)
  }

  /** The keys of all the objects that pass the prefilter. */
  private async lookUp(prefilter: Prefilter, consistency: Consistency): Promise<Set<string>> {
    const [fields] = resolveAll([prefilter.lookup], this.inputs)
    const { permission, subject } = questionOf(fields)
    const keys = new Set<string>()
    for await (const { id } of this.parts.db.lookupResources(fields.resourceType ?? '', permission, subject, {
      consistency,
    })) {
      // Most ids are not encoded, and most are the object's key as they are.
      const name = id.includes('=') ? nameOfId(id) : id
      if (name !== undefined)
        keys.add(prefilter.idIs === 'key' && !name.startsWith('/') ? name : this.keyFrom(prefilter, fields, name))
    }
    return keys
  }

  /** Undefined, which hides the item, if a template cannot be resolved for it. */
  private checksOn(item: Item): Filter[] | undefined {
    const { namespace, name } = item
    const metadata = this.filtersByMetadata ? item.metadata() : {}
    try {
      return resolveAll(this.postfilters, {
        ...this.inputs,
        ...namesOf(namespace, name),
        metadata,
        object: { metadata },
      })
    } catch (error) {
      if (error instanceof StatusError) return undefined
      throw error
    }
  }

  private keyFrom(prefilter: Prefilter, lookup: Filter, resourceId: string): string {
    const input = { resourceId, subjectId: nameOfId(lookup.subjectId ?? '') }
    const name = Composed.of(prefilter.name(input))?.text
    const namespace = Composed.of(prefilter.namespace(input) ?? prefilter.namespace(this.inputs))?.text
    if (!name || namespace === undefined)
      throw new CloveError('invalid_argument', "a prefilter's expression gave no name or namespace")
    // No object has a slash in its name, but `a/b` would pass for the object `b` in the namespace `a`.
    return name.includes('/') ? '' : keyOf(namespace, name)
  }

  /** For each group of checks, whether some or all of them hold. A check that many groups have is made once. */
  private async holdEach(
    groups: readonly (readonly Filter[] | undefined)[],
    howMany: 'some' | 'every',
    consistency: Consistency,
  ): Promise<boolean[]> {
    const [distinct, indexes] = [[] as Filter[], new Map<string, number>()]
    function indexOf(check: Filter): number {
      const text = Object.values(check).join(' ')
      if (!indexes.has(text)) indexes.set(text, distinct.push(check) - 1)
      return indexes.get(text) ?? -1
    }
    const needed = groups.map((group) => group?.map(indexOf))
    const held = await this.hold(distinct, consistency)
    return needed.map((group) => group?.[howMany]((at) => held[at]) ?? false)
  }

  private async hold(checks: readonly Filter[], consistency: Consistency): Promise<boolean[]> {
    const held: boolean[] = []
    for (const slice of slicesOf(checks, CHECKS_AT_ONCE)) {
      for (const each of await this.parts.db.checkMany(slice.map(questionOf), { consistency })) {
        if (each.result === 'error') throw each.error
        held.push(each.result === 'yes')
      }
    }
    return held
  }
}

/** The prefilter's question about one resource. There is none for a name that is too long to be an id. */
function checkOn(lookup: Filter, name: string): Filter[] {
  try {
    return [{ ...lookup, resourceId: idOfName(name) }]
  } catch {
    return []
  }
}
