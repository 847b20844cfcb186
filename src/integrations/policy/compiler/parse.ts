// The compiler's first pass, which reads YAML documents into one syntax tree. It checks only the structure of the YAML;
// validate.ts checks what the names refer to.

import { quote } from '../../../model/errors.js'
import { YamlField } from '../../../yaml/field.js'
import { YamlFile } from '../../../yaml/file.js'
import type {
  ActionBinding,
  Condition,
  DeclaredPolicy,
  Named,
  Rbac,
  Relation,
  ResourceType,
  Target,
  Union,
} from './ast.js'
import type { PolicySource } from './files.js'

const optionalText = (field: YamlField | undefined): string => field?.text() ?? ''
const parseNames = (list: YamlField | undefined): Named[] =>
  list?.items('a name').map((at) => ({ name: at.text(), at })) ?? []

function parseTarget(at: YamlField): Target {
  if (!at.isMapping) return { name: at.text(), at }
  const { name, subjectrelation, subjectidentifier } = at.lenientRecord(
    ['name'],
    ['subjectrelation', 'subjectidentifier'],
  )
  const [relation, identifier] = [optionalText(subjectrelation), optionalText(subjectidentifier)]
  if (identifier !== '' && (identifier !== '*' || relation))
    throw at.error('`subjectidentifier` can only be "*", and only without `subjectrelation`')
  return { name: name.text(), relation: relation || undefined, wildcard: identifier === '*', at }
}

/** Joins the list under the current key with the list under the older key, which holds plain names. */
const parseTargets = (...lists: (YamlField | undefined)[]): Target[] =>
  lists.flatMap((list) => list?.items('a target').map(parseTarget) ?? [])

function parseRelation(at: YamlField): Relation {
  const { relation, targettypes, targettypenames } = at.lenientRecord(['relation'], ['targettypes', 'targettypenames'])
  return { name: relation.text(), targets: parseTargets(targettypes, targettypenames), at }
}

function parseResourceType(at: YamlField): ResourceType {
  const { name, idprefix, relationships, rolebindingv2 } = at.lenientRecord(
    ['name'],
    ['idprefix', 'relationships', 'rolebindingv2'],
  )
  const inheritance = rolebindingv2?.lenientRecord([], ['inheritpermissionsfrom', 'inheritallactions'])
  return {
    name: name.text(),
    idPrefix: idprefix?.scalarText() ?? '',
    relations: relationships?.items('a relationship').map(parseRelation) ?? [],
    inheritsFrom: parseNames(inheritance?.inheritpermissionsfrom),
    inheritsAllActions: inheritance?.inheritallactions?.boolean(),
    at,
  }
}

function parseUnion(at: YamlField): Union {
  const { name, resourcetypes, resourcetypenames } = at.lenientRecord(['name'], ['resourcetypes', 'resourcetypenames'])
  return { name: name.text(), members: parseTargets(resourcetypes, resourcetypenames), at }
}

function parseCondition(at: YamlField): Condition {
  const clauses = at.lenientRecord([], ['rolebinding', 'rolebindingv2', 'relationshipaction'])
  if (Object.keys(clauses).length !== 1) return { kind: 'invalid', at }
  const roleClause = clauses.rolebinding ?? clauses.rolebindingv2
  // The value must be a mapping, so that `rolebinding: false` is an error and not a grant.
  roleClause?.lenientRecord([])
  if (!clauses.relationshipaction) return { kind: clauses.rolebinding ? 'rolebinding' : 'rolebindingv2', at }
  const { relation, actionname } = clauses.relationshipaction.lenientRecord(['relation'], ['actionname'])
  return { kind: 'relationship', relation: relation.text(), action: optionalText(actionname) || undefined, at }
}

const parseConditions = (list: YamlField | undefined): Condition[] =>
  list?.items('a condition').map(parseCondition) ?? []

function parseActionBinding(at: YamlField): ActionBinding {
  const keys = at.lenientRecord([], ['actionname', 'typename', 'conditions', 'conditionsets'])
  const conditions = parseConditions(keys.conditions)
  const sets = keys.conditionsets
    ?.items('a set')
    .map((set) => parseConditions(set.lenientRecord([], ['conditions']).conditions))
  if (conditions.length > 0 && sets?.length) keys.conditionsets?.warn('`conditionsets` is ignored beside `conditions`')
  return {
    action: optionalText(keys.actionname),
    type: optionalText(keys.typename),
    conditionSets: conditions.length > 0 || !sets?.length ? [conditions] : sets,
    at,
  }
}

function parseRbac(at: YamlField): Rbac {
  const keys = at.lenientRecord(
    ['roleresource', 'rolebindingresource'],
    ['rolesubjecttypes', 'roleowners', 'rolebindingsubjects'],
  )
  const parseResource = (field: YamlField): Rbac['role'] => {
    const { name, idprefix } = field.lenientRecord(['name'], ['idprefix'])
    return { name: name.text(), idPrefix: idprefix?.scalarText() ?? '', at: field }
  }
  return {
    role: parseResource(keys.roleresource),
    binding: parseResource(keys.rolebindingresource),
    roleSubjectTypes: parseNames(keys.rolesubjecttypes),
    roleOwners: parseNames(keys.roleowners),
    bindingSubjects: parseTargets(keys.rolebindingsubjects),
    at,
  }
}

function indexByName<T extends Named>(items: readonly T[]): Map<string, T> {
  const latest = new Map<string, T>()
  for (const item of items) {
    if (latest.has(item.name)) item.at.warn(`this replaces an earlier ${quote(item.name)}`)
    latest.set(item.name, item)
  }
  return latest
}

export function parsePolicy(sources: readonly PolicySource[], warn: (message: string) => void): DeclaredPolicy {
  let rbac: Rbac | undefined
  const documents = sources.flatMap(({ name, text }) => {
    const fromEarlierFile = rbac
    return YamlFile.allDocuments(name, text).map((file, index) => {
      const top = YamlField.root(file, 'the policy', { warn })
      const keys = top.lenientRecord([], ['resourcetypes', 'unions', 'actions', 'actionbindings', 'rbac'])
      if (!keys.rbac) return keys
      if (rbac !== fromEarlierFile) throw keys.rbac.error(`document ${index}: duplicated RBAC definition`)
      if (rbac) keys.rbac.warn('this replaces an earlier `rbac`')
      rbac = parseRbac(keys.rbac)
      return keys
    })
  })
  const parseAll = <T>(key: keyof (typeof documents)[0], label: string, read: (item: YamlField) => T): T[] =>
    documents.flatMap((keys) => keys[key]?.items(label).map(read) ?? [])
  return {
    types: indexByName(parseAll('resourcetypes', 'a resource type', parseResourceType)),
    unions: indexByName(parseAll('unions', 'a union', parseUnion)),
    actions: parseAll('actions', 'an action', (at) => ({ name: at.lenientRecord(['name']).name.text(), at })),
    actionBindings: parseAll('actionbindings', 'an action binding', parseActionBinding),
    rbac,
  }
}
