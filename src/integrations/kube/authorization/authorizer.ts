// Runs the checks, prefilters and postfilters of the rules against the database. Every get, list, watch and write is
// authorized through this module.

import { type Clove, CloveError, type Consistency, type Filter, type Question } from '../../../client/index.js'
import { mapInBatches, toBatches } from '../../../model/concurrency/batches.js'
import { type Item, placeholderItem } from '../formats/format.js'
import type { ObjectLifetimes } from '../lifetime/object-lifetimes.js'
import type { ResourceTracker } from '../lifetime/resource-tracker.js'
import { TrackedText } from '../rules/bloblang-evaluator.js'
import { nameInputs, objectKey, type RuleInputs } from '../rules/inputs.js'
import { idToName, nameToId } from '../rules/object-ids.js'
import type { Prefilter, Rule } from '../rules/rule-file.js'
import { type Template, toRelationship } from '../rules/template.js'
import { StatusError, unauthorizedError } from '../status.js'

const FULLY_CONSISTENT: Consistency = 'fully_consistent'
const CHECK_BATCH_SIZE = 1000
/** For more objects than this, one lookup of everything that the user may see is cheaper than a check of each. */
const MAX_SINGLE_CHECKS = 1000

/** Fills in the templates from a request's inputs. Throws a 401 if one cannot be resolved. */
export function resolveTemplates(templates: readonly Template[], inputs: RuleInputs): Filter[] {
  try {
    return templates.flatMap((template) => template(inputs))
  } catch (error) {
    throw error instanceof CloveError ? unauthorizedError(error.message) : error
  }
}

function toCheckQuery(fields: Filter): Question {
  const { resource, relation, subject } = toRelationship(fields)
  return { resource, permission: relation, subject }
}

/**
 * Decides whether one request may proceed, and which objects it may see, under the rules that apply to it.
 *
 * Every query is fully consistent, except that a recently deleted object is authorized at the last revision at which it
 * had its relationships. A conditional result counts as a denial. Before an object is allowed, it is compared with its
 * uid record, so that it is not allowed by the grants of an earlier object of its name (see
 * lifetime/object-lifetimes.ts).
 */
export class Authorizer {
  private readonly prefilter: Prefilter | undefined
  private readonly postfilters: readonly Template[]
  private readonly tracker: ResourceTracker | undefined
  /** The value of `RelationshipRemover.generation` when the checks last ran. */
  private checkedAtGeneration = -1
  /** A lookup that was started early for the next call of `allowsEach`, and the remover's generation at its start. */
  private prefetched: { readonly keys: Promise<Set<string>>; readonly generation: number } | undefined

  constructor(
    private readonly deps: { readonly db: Clove; readonly lifetimes: ObjectLifetimes },
    readonly rules: readonly Rule[],
    readonly inputs: RuleInputs,
  ) {
    const prefilters = rules.flatMap((rule) => rule.prefilters)
    if (prefilters.length > 1) throw unauthorizedError('two prefilters apply')
    this.prefilter = prefilters[0]
    this.postfilters = rules.flatMap((rule) => rule.postfilters)
    this.tracker = deps.lifetimes.trackerFor(inputs.request)
  }

  get hasFilters(): boolean {
    return this.rules.some((rule) => rule.hasFilters)
  }

  get filtersByMetadata(): boolean {
    return this.rules.some((rule) => rule.filtersByMetadata)
  }

  /**
   * Whether a list or a watch can contain objects that the rules do not allow.
   *
   * That can happen even if the rules have only checks. A check is about the current object or namespace of a name, and
   * the cluster's history may still hold an earlier one.
   */
  get mayHideItems(): boolean {
    const { namespace, name } = this.inputs
    const isAboutNames = namespace !== '' || (name !== '' && this.tracker !== undefined)
    return this.hasFilters || (isAboutNames && this.rules.some(({ checks }) => checks.length > 0))
  }

  /** Whether a request for one object can be authorized only after that object has been read from the cluster. */
  get needsObject(): boolean {
    return this.hasFilters || this.tracker !== undefined
  }

  /**
   * Whether the filters go by name, and there is no uid record to tell the current object from an earlier one of that
   * name.
   */
  get cannotDetectNameReuse(): boolean {
    return !this.tracker && this.rules.some((rule) => rule.filtersByName)
  }

  /** Throws a 401 unless all the checks or postchecks pass. Checks on the `exempt` resources are skipped. */
  async requireAll(kind: 'checks' | 'postchecks', exempt: readonly string[] = []): Promise<void> {
    if (kind === 'checks') this.checkedAtGeneration = this.deps.lifetimes.remover.generation
    const templates = this.rules.flatMap((rule) => rule[kind])
    if (templates.length === 0) return
    const checks = resolveTemplates(templates, this.inputs).filter(
      (each) => !exempt.includes(toCheckQuery(each).resource),
    )
    const failed = (await this.runChecks(checks, FULLY_CONSISTENT)).indexOf(false)
    if (failed >= 0) throw unauthorizedError(`a check failed: ${Object.values(toCheckQuery(checks[failed])).join(' ')}`)
  }

  /**
   * Returns whether the one object that a request is about passes the filters. Call it after the checks have passed.
   *
   * The checks run again, and may throw, if they could have passed on relationships that an earlier object of the name
   * left behind.
   */
  async allowsObject(item: Item, passesFiltersByName?: Promise<boolean>): Promise<boolean> {
    const isRecorded = this.tracker?.isRecorded(item) ?? true
    if (!isRecorded && !(await this.tracker?.cleanUpEarlierObject(item))) return false
    const isUnchanged = isRecorded && this.checkedAtGeneration === this.deps.lifetimes.remover.generation
    if (!isUnchanged) await this.requireAll('checks')
    return !this.hasFilters || (isUnchanged && (await passesFiltersByName)) || (await this.allowsEach([item]))[0]
  }

  /**
   * Runs the filters on the name in the request, so that `allowsObject` can have the result early. Returns false if the
   * filters need more than the name, or if they fail.
   */
  async passesFiltersByName(): Promise<boolean> {
    const { namespace, name } = this.inputs
    if (!this.hasFilters || this.filtersByMetadata) return false
    return (await this.passFilters([placeholderItem(namespace, name)], FULLY_CONSISTENT).catch(() => [false]))[0]
  }

  /** Starts the prefilter's lookup while a list is still arriving from the cluster. */
  prefetchLookup(): void {
    if (!this.prefilter || this.prefetched) return
    this.prefetched = {
      keys: this.lookUpAllowedKeys(this.prefilter, FULLY_CONSISTENT),
      generation: this.deps.lifetimes.remover.generation,
    }
    this.prefetched.keys.catch(() => {})
  }

  /**
   * Returns, for each item, whether the user may see it. A recently deleted item is authorized by the relationships
   * that it had just before they were removed.
   *
   * `isHistorical` says that the items come from the cluster's history, and so may no longer exist.
   */
  async allowsEach(items: readonly Item[], isHistorical = false): Promise<boolean[]> {
    const { lifetimes } = this.deps
    const { tracker } = this
    if (!this.hasFilters) return mapInBatches(items, (item) => this.isCoveredByChecks(item, isHistorical))
    // For an item that does not match its uid record, the filters may read the relationships of another object of the
    // same name. Such items are noted before the filters run, and are checked again after the cleanup.
    const unrecorded = tracker ? [...items.keys()].filter((index) => !tracker.isRecorded(items[index])) : []
    const allowed = await this.passFilters(items, FULLY_CONSISTENT)
    const toRecheck = unrecorded.filter(
      (index) => allowed[index] && !lifetimes.remover.tokenBeforeRemoval(items[index].uid),
    )
    const isCurrent = await mapInBatches(toRecheck, async (index) => tracker?.cleanUpEarlierObject(items[index]))
    const stillAllowed = await this.passFilters(
      toRecheck.map((index) => items[index]),
      FULLY_CONSISTENT,
    )
    for (const [position, index] of toRecheck.entries())
      allowed[index] = isCurrent[position] === true && stillAllowed[position]
    if (isHistorical)
      for (const [index, item] of items.entries()) allowed[index] &&= !lifetimes.predatesItsNamespace(item)

    const deleted = tracker
      ? [...items.keys()].filter((index) => lifetimes.remover.tokenBeforeRemoval(items[index].uid))
      : []
    await mapInBatches(deleted, async (index) => {
      const atExactSnapshot = lifetimes.remover.tokenBeforeRemoval(items[index].uid) ?? ''
      // The query fails if the database no longer has that revision. The item is then hidden.
      allowed[index] = await this.passFilters([items[index]], { atExactSnapshot }).then(
        ([passes]) => passes,
        () => false,
      )
    })
    return allowed
  }

  /**
   * A check on a namespace or a name covers the current one, not an earlier one that is still in the cluster's history.
   */
  private async isCoveredByChecks(item: Item, isHistorical: boolean): Promise<boolean> {
    if (isHistorical && this.deps.lifetimes.predatesItsNamespace(item)) return false
    return this.inputs.name === '' || this.allowsObject(item)
  }

  private async passFilters(items: readonly Item[], consistency: Consistency): Promise<boolean[]> {
    if (items.length === 0) return []
    const found = this.prefilter && (await this.passPrefilter(this.prefilter, items, consistency))
    if (this.postfilters.length === 0) return found ?? items.map(() => true)
    const checks = items.map((item, index) => (found && !found[index] ? undefined : this.postfilterChecks(item)))
    return this.runCheckGroups(checks, 'every', consistency)
  }

  private async passPrefilter(
    prefilter: Prefilter,
    items: readonly Item[],
    consistency: Consistency,
  ): Promise<boolean[]> {
    const { prefetched } = this
    this.prefetched = undefined
    const isUsable =
      prefetched?.generation === this.deps.lifetimes.remover.generation && consistency === FULLY_CONSISTENT
    if (isUsable || !prefilter.idForm || items.length > MAX_SINGLE_CHECKS) {
      const keys = await (isUsable ? prefetched.keys : this.lookUpAllowedKeys(prefilter, consistency))
      return items.map(({ key }) => keys.has(key))
    }
    const [fields] = resolveTemplates([prefilter.lookup], this.inputs)
    // Returns the values of `resourceId` that the prefilter would map to an item.
    const resourceIdsFor = ({ key, name, namespace }: Item): string[] => {
      if (prefilter.idForm === 'key') return namespace ? [key] : [name, `/${name}`]
      return this.resourceIdToKey(prefilter, fields, name) === key ? [name] : []
    }
    const checks = items.map((item) => resourceIdsFor(item).flatMap((name) => prefilterCheck(fields, name)))
    return this.runCheckGroups(checks, 'some', consistency)
  }

  /** Returns the keys of all the objects that pass the prefilter. */
  private async lookUpAllowedKeys(prefilter: Prefilter, consistency: Consistency): Promise<Set<string>> {
    const [fields] = resolveTemplates([prefilter.lookup], this.inputs)
    const { permission, subject } = toCheckQuery(fields)
    const keys = new Set<string>()
    for await (const { id } of this.deps.db.lookupResources(fields.resourceType ?? '', permission, subject, {
      consistency,
    })) {
      // Fast paths: most ids are not encoded, and most are already the object's key.
      const name = id.includes('=') ? idToName(id) : id
      if (name !== undefined)
        keys.add(
          prefilter.idForm === 'key' && !name.startsWith('/') ? name : this.resourceIdToKey(prefilter, fields, name),
        )
    }
    return keys
  }

  /**
   * Returns the postfilters' checks for an item. Returns undefined, which hides the item, if a template cannot be
   * resolved.
   */
  private postfilterChecks(item: Item): Filter[] | undefined {
    const { namespace, name } = item
    const metadata = this.filtersByMetadata ? item.metadata() : {}
    try {
      return resolveTemplates(this.postfilters, {
        ...this.inputs,
        ...nameInputs(namespace, name),
        metadata,
        object: { metadata },
      })
    } catch (error) {
      if (error instanceof StatusError) return undefined
      throw error
    }
  }

  private resourceIdToKey(prefilter: Prefilter, lookup: Filter, resourceId: string): string {
    const input = { resourceId, subjectId: idToName(lookup.subjectId ?? '') }
    const name = TrackedText.from(prefilter.name(input))?.text
    const namespace = TrackedText.from(prefilter.namespace(input) ?? prefilter.namespace(this.inputs))?.text
    if (!name || namespace === undefined)
      throw new CloveError('invalid_argument', "a prefilter's expression gave no name or namespace")
    // No object has a slash in its name. Without this test, the name `a/b` would match the object `b` in the namespace
    // `a`.
    return name.includes('/') ? '' : objectKey(namespace, name)
  }

  /**
   * Returns, for each group of checks, whether some or all of them pass. A check that is in several groups runs once.
   */
  private async runCheckGroups(
    groups: readonly (readonly Filter[] | undefined)[],
    quantifier: 'some' | 'every',
    consistency: Consistency,
  ): Promise<boolean[]> {
    const [distinct, indexes] = [[] as Filter[], new Map<string, number>()]
    function indexOf(check: Filter): number {
      const text = Object.values(check).join(' ')
      if (!indexes.has(text)) indexes.set(text, distinct.push(check) - 1)
      return indexes.get(text) ?? -1
    }
    const needed = groups.map((group) => group?.map(indexOf))
    const results = await this.runChecks(distinct, consistency)
    return needed.map((group) => group?.[quantifier]((index) => results[index]) ?? false)
  }

  private async runChecks(checks: readonly Filter[], consistency: Consistency): Promise<boolean[]> {
    const results: boolean[] = []
    for (const batch of toBatches(checks, CHECK_BATCH_SIZE)) {
      for (const each of await this.deps.db.checkMany(batch.map(toCheckQuery), { consistency })) {
        if (each.result === 'error') throw each.error
        results.push(each.result === 'yes')
      }
    }
    return results
  }
}

/** Returns the prefilter's lookup as a check of one resource, or no check if the name is too long to be an id. */
function prefilterCheck(lookup: Filter, name: string): Filter[] {
  try {
    return [{ ...lookup, resourceId: nameToId(name) }]
  } catch {
    return []
  }
}
