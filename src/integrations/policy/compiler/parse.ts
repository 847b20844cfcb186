import { quote } from '../../../model/errors.js'
import { Field } from '../../../yaml/field.js'
import { YamlFile } from '../../../yaml/file.js'
import type {
  ActionBinding,
  Condition,
  Declared,
  Named,
  Rbac,
  Relation,
  ResourceType,
  Target,
  Union,
} from './ast.js'
import type { PolicySource } from './files.js'

const textOf = (field: Field | undefined): string => field?.text() ?? ''
const namesIn = (list: Field | undefined): Named[] => list?.items('a name').map((at) => ({ name: at.text(), at })) ?? []

function targetOf(at: Field): Target {
  if (!at.isMapping) return { name: at.text(), at }
  const { name, subjectrelation, subjectidentifier } = at.lenient(['name'], ['subjectrelation', 'subjectidentifier'])
  const [relation, identifier] = [textOf(subjectrelation), textOf(subjectidentifier)]
  if (identifier !== '' && (identifier !== '*' || relation))
    throw at.error('`subjectidentifier` can only be "*", and only without `subjectrelation`')
  return { name: name.text(), relation: relation || undefined, wildcard: identifier === '*', at }
}

/** The older spellings of a list of targets hold plain names. */
const targetsIn = (...lists: (Field | undefined)[]): Target[] =>
  lists.flatMap((list) => list?.items('a target').map(targetOf) ?? [])

function relationOf(at: Field): Relation {
  const { relation, targettypes, targettypenames } = at.lenient(['relation'], ['targettypes', 'targettypenames'])
  return { name: relation.text(), targets: targetsIn(targettypes, targettypenames), at }
}

function typeOf(at: Field): ResourceType {
  const { name, idprefix, relationships, rolebindingv2 } = at.lenient(
    ['name'],
    ['idprefix', 'relationships', 'rolebindingv2'],
  )
  const inheritance = rolebindingv2?.lenient([], ['inheritpermissionsfrom', 'inheritallactions'])
  return {
    name: name.text(),
    idPrefix: idprefix?.written() ?? '',
    relations: relationships?.items('a relationship').map(relationOf) ?? [],
    inheritsFrom: namesIn(inheritance?.inheritpermissionsfrom),
    inheritsAllActions: inheritance?.inheritallactions?.boolean(),
    at,
  }
}

function unionOf(at: Field): Union {
  const { name, resourcetypes, resourcetypenames } = at.lenient(['name'], ['resourcetypes', 'resourcetypenames'])
  return { name: name.text(), members: targetsIn(resourcetypes, resourcetypenames), at }
}

function conditionOf(at: Field): Condition {
  const clauses = at.lenient([], ['rolebinding', 'rolebindingv2', 'relationshipaction'])
  if (Object.keys(clauses).length !== 1)
    return { kind: 'invalid', at }
    // `rolebinding: false` must not read as a grant.
  ;(clauses.rolebinding ?? clauses.rolebindingv2)?.lenient([])
  if (!clauses.relationshipaction) return { kind: clauses.rolebinding ? 'rolebinding' : 'rolebindingv2', at }
  const { relation, actionname } = clauses.relationshipaction.lenient(['relation'], ['actionname'])
  return { kind: 'relationship', relation: relation.text(), action: textOf(actionname) || undefined, at }
}

const conditionsIn = (list: Field | undefined): Condition[] => list?.items('a condition').map(conditionOf) ?? []

function bindingOf(at: Field): ActionBinding {
  const keys = at.lenient([], ['actionname', 'typename', 'conditions', 'conditionsets'])
  const conditions = conditionsIn(keys.conditions)
  const sets = keys.conditionsets?.items('a set').map((set) => conditionsIn(set.lenient([], ['conditions']).conditions))
  if (conditions.length > 0 && sets?.length) keys.conditionsets?.warn('`conditionsets` is ignored beside `conditions`')
  return {
    action: textOf(keys.actionname),
    type: textOf(keys.typename),
    sets: conditions.length > 0 || !sets?.length ? [conditions] : sets,
    at,
  }
}

function rbacOf(at: Field): Rbac {
  const keys = at.lenient(
    ['roleresource', 'rolebindingresource'],
    ['rolesubjecttypes', 'roleowners', 'rolebindingsubjects'],
  )
  const resourceOf = (field: Field): Rbac['role'] => {
    const { name, idprefix } = field.lenient(['name'], ['idprefix'])
    return { name: name.text(), idPrefix: idprefix?.written() ?? '', at: field }
  }
  return {
    role: resourceOf(keys.roleresource),
    binding: resourceOf(keys.rolebindingresource),
    roleSubjectTypes: namesIn(keys.rolesubjecttypes),
    roleOwners: namesIn(keys.roleowners),
    bindingSubjects: targetsIn(keys.rolebindingsubjects),
    at,
  }
}

function byName<T extends Named>(items: readonly T[]): Map<string, T> {
  const latest = new Map<string, T>()
  for (const item of items) {
    if (latest.has(item.name)) item.at.warn(`this replaces an earlier ${quote(item.name)}`)
    latest.set(item.name, item)
  }
  return latest
}

export function parsePolicy(sources: readonly PolicySource[], warn: (message: string) => void): Declared {
  let rbac: Rbac | undefined
  const documents = sources.flatMap(({ name, text }) => {
    const fromEarlierFile = rbac
    return YamlFile.allIn(name, text).map((file, index) => {
      const top = Field.topOf(file, 'the policy', { warn })
      const keys = top.lenient([], ['resourcetypes', 'unions', 'actions', 'actionbindings', 'rbac'])
      if (!keys.rbac) return keys
      if (rbac !== fromEarlierFile) throw keys.rbac.error(`document ${index}: duplicated RBAC definition`)
      if (rbac) keys.rbac.warn('this replaces an earlier `rbac`')
      rbac = rbacOf(keys.rbac)
      return keys
    })
  })
  const all = <T>(key: keyof (typeof documents)[0], role: string, read: (item: Field) => T): T[] =>
    documents.flatMap((keys) => keys[key]?.items(role).map(read) ?? [])
  return {
    types: byName(all('resourcetypes', 'a resource type', typeOf)),
    unions: byName(all('unions', 'a union', unionOf)),
    actions: all('actions', 'an action', (at) => ({ name: at.lenient(['name']).name.text(), at })),
    bindings: all('actionbindings', 'an action binding', bindingOf),
    rbac,
  }
}
