// Parses a sync file, which is YAML in baton-sql's format, and compiles its queries and expressions. It connects to
// nothing.
//
// In that format, an entitlement is something that can be held on a resource, and becomes a relation. A principal is
// whoever holds it. A grant says that a principal holds an entitlement, and becomes a relationship.

import { basename } from 'node:path'
import { didYouMean } from '../../../model/did-you-mean.js'
import { quote } from '../../../model/errors.js'
import { lineStart } from '../../../schema/source.js'
import { DocumentError } from '../../../yaml/document-error.js'
import { YamlField } from '../../../yaml/field.js'
import { YamlFile } from '../../../yaml/file.js'
import { toRelationName, toTypeName } from '../schema-names.js'
import { type ConnectionConfig, parseConnection } from './connection.js'
import { Expression } from './expression.js'
import { QUERY_KEYS, QueryTemplate } from './query.js'

const ROW_VARIABLES = ['cols']
const RESOURCE_VARIABLES = ['cols', 'resource']
/** Keys that only describe something. */
const DESCRIPTIVE_KEYS = [
  'name',
  'description',
  'display_name',
  'slug',
  'purpose',
  'immutable',
  'exclusion_group',
  'annotations',
  'non_human_identity',
]
/** Keys that do not affect relationships, and get no warning: the descriptive ones, and those about writing back. */
const IGNORED_KEYS = [
  ...DESCRIPTIVE_KEYS,
  'provisioning',
  'account_provisioning',
  'credential_rotation',
  'actions',
  'app_description',
  'grant_replace',
]
const TRAITS = ['user', 'group', 'role', 'app', 'secret', 'agent']

/** An entry of `entitlements.map`, which turns a row into a relation. */
export interface EntitlementMapping {
  readonly id: Expression
  readonly skipIf?: Expression
  /** The types that may hold the entitlement, by their names in the schema. */
  readonly grantableTo: readonly string[]
}

/** An entry of a grant query's `map`, which turns a row into relationships. */
export interface GrantMapping {
  readonly skipIf?: Expression
  readonly principalId: Expression
  readonly principalType: string
  readonly entitlementId: Expression
  /**
   * Grants to the holders of other entitlements, such as a group's members, in place of the principal. Each of `ids`
   * yields `TYPE:RESOURCE:ENTITLEMENT`, which becomes a subject set. With `shallow`, its direct holders are copied.
   */
  readonly expandable?: { readonly ids: readonly Expression[]; readonly shallow: boolean; readonly skipIf?: Expression }
}

/** A query, and the entries of its `map`. */
export interface MappedQuery<T> {
  readonly query: QueryTemplate
  readonly entries: readonly T[]
}

export interface ResourceType {
  /** The type's name in the file. */
  readonly id: string
  /** The type's name in the schema. */
  readonly name: string
  readonly list: {
    readonly query: QueryTemplate
    readonly id: Expression
    readonly displayName: Expression
    readonly profile: ReadonlyMap<string, Expression>
  }
  /** The relations from `static_entitlements`, each with the types that it may be granted to. */
  readonly relations: ReadonlyMap<string, readonly string[]>
  readonly entitlements?: MappedQuery<EntitlementMapping>
  readonly grants: readonly MappedQuery<GrantMapping>[]
}

export interface SyncFile {
  /** `app_name`, or else the file's name. The schema's comments use it to say which file owns a relation. */
  readonly name: string
  readonly connection: ConnectionConfig
  readonly types: readonly ResourceType[]
}

const optionalExpression = (at: YamlField | undefined): Expression | undefined =>
  at && at.scalarText() !== '' ? new Expression(at, RESOURCE_VARIABLES) : undefined

function parseList(at: YamlField): ResourceType['list'] {
  const keys = at.lenientRecord(['query', 'map'], [...QUERY_KEYS, 'skip_if'])
  const {
    id,
    display_name,
    traits,
    skip_if = keys.skip_if,
  } = keys.map.lenientRecord(['id', 'display_name'], ['traits', 'skip_if'], IGNORED_KEYS)
  if (skip_if?.scalarText())
    throw skip_if.error('`skip_if` would skip nothing in a `list`; leave the rows out in its query')
  const traitsByName = new Map(traits?.nonNullEntries())
  const trait = TRAITS.map((name) => traitsByName.get(name)).find(Boolean)
  const profile = new Map(trait?.nonNullEntries()).get('profile')?.nonNullEntries() ?? []
  return {
    query: new QueryTemplate(keys.query, keys, ROW_VARIABLES),
    id: new Expression(id, ROW_VARIABLES),
    displayName: new Expression(display_name, ROW_VARIABLES),
    profile: new Map(profile.map(([key, value]) => [key, new Expression(value, ROW_VARIABLES)])),
  }
}

function parseMappedQuery<T>(at: YamlField, read: (entry: YamlField) => T): MappedQuery<T> {
  const keys = at.lenientRecord(['query', 'map'], [...QUERY_KEYS, 'skip_if'])
  if (keys.skip_if) throw keys.skip_if.error('`skip_if` belongs in an entry of `map`; here it would skip nothing')
  return {
    query: new QueryTemplate(keys.query, keys, RESOURCE_VARIABLES),
    entries: keys.map.items('an entry of `map`').map(read),
  }
}

function parseGrant(at: YamlField, typeIds: readonly string[]): GrantMapping {
  const keys = at.lenientRecord(
    ['principal_id', 'principal_type', 'entitlement_id'],
    ['skip_if', 'expandable'],
    IGNORED_KEYS,
  )
  const principalType = keys.principal_type.text()
  if (!typeIds.includes(principalType))
    keys.principal_type.warn(
      `${quote(principalType)} is not one of \`resource_types\`${didYouMean(principalType, typeIds)}`,
    )
  keys.principal_type.withLocation(() => toTypeName(principalType))
  const expansion = keys.expandable?.lenientRecord([], ['entitlement_ids', 'shallow', 'skip_if'])
  const entitlementId = new Expression(keys.entitlement_id, RESOURCE_VARIABLES)
  keys.entitlement_id.withLocation(() => entitlementId.constant === undefined || toRelationName(entitlementId.constant))
  return {
    skipIf: optionalExpression(keys.skip_if),
    principalId: new Expression(keys.principal_id, RESOURCE_VARIABLES),
    principalType,
    entitlementId,
    expandable: expansion && {
      ids:
        expansion.entitlement_ids?.items('an entitlement id').map((id) => new Expression(id, RESOURCE_VARIABLES)) ?? [],
      shallow: expansion.shallow?.boolean() ?? false,
      skipIf: optionalExpression(expansion.skip_if),
    },
  }
}

function parseResourceType(id: string, at: YamlField, typeIds: readonly string[]): ResourceType {
  const keys = at.lenientRecord(
    ['list'],
    ['static_entitlements', 'entitlements', 'grants', 'skip_entitlements_and_grants'],
    IGNORED_KEYS,
  )
  const base = { id, name: at.withLocation(() => toTypeName(id)), list: parseList(keys.list) }
  if (keys.skip_entitlements_and_grants?.boolean()) return { ...base, relations: new Map(), grants: [] }
  const parseTypeNames = (list: YamlField | undefined): string[] =>
    list
      ?.items('a type')
      .flatMap((each) => (typeIds.includes(each.text()) ? each.withLocation(() => toTypeName(each.text())) : [])) ?? []

  const staticEntitlements = keys.static_entitlements?.items('an entitlement').map((entry) => {
    const { id, grantable_to } = entry.lenientRecord(['id'], ['grantable_to'], [...IGNORED_KEYS, 'skip_if'])
    const text = id.scalarText()
    return [id.withLocation(() => toRelationName(text)), parseTypeNames(grantable_to)] as const
  })
  const parseEntitlement = (entry: YamlField): EntitlementMapping => {
    const { id, skip_if, grantable_to } = entry.lenientRecord(['id'], ['skip_if', 'grantable_to'], IGNORED_KEYS)
    return {
      id: new Expression(id, RESOURCE_VARIABLES),
      skipIf: optionalExpression(skip_if),
      grantableTo: parseTypeNames(grantable_to),
    }
  }
  return {
    ...base,
    relations: new Map(staticEntitlements),
    entitlements:
      keys.entitlements && !staticEntitlements?.length
        ? parseMappedQuery(keys.entitlements, parseEntitlement)
        : undefined,
    grants:
      keys.grants
        ?.items('a grant query')
        .map((each) => parseMappedQuery(each, (entry) => parseGrant(entry, typeIds))) ?? [],
  }
}

/**
 * An unknown key gets a warning. One that resembles a known key is an error, because a misspelt `skip_if` would grant
 * everything.
 */
function parseDocument(path: string, text: string, warn: (message: string) => void): SyncFile {
  const top = YamlField.root(new YamlFile(path, text), 'the file', { warn, rejectsMisspelling: true })
  const keys = top.lenientRecord(['connect', 'resource_types'], ['app_name'], IGNORED_KEYS)
  const types = keys.resource_types.nonNullEntries()
  const typeIds = types.map(([id]) => id)
  return {
    name: keys.app_name?.scalarText() || basename(path),
    connection: parseConnection(keys.connect),
    types: types.map(([id, at]) => parseResourceType(id, at, typeIds)),
  }
}

export function parseSyncFile(path: string, text: string, warn: (message: string) => void): SyncFile {
  try {
    return parseDocument(path, text, warn)
  } catch (error) {
    if (!(error instanceof DocumentError)) throw error
    // The YAML parser's errors quote the text. An unquoted password that starts with a character such as `*` would be
    // shown, so such an error gets a plain message.
    const line = text.slice(lineStart(text, error.span.start)).split('\n', 1)[0]
    if (!/^(invalid YAML(?!: Tabs)|no anchor)/.test(error.fault) || !/\b(password|dsn)\s*:/i.test(line)) throw error
    throw new DocumentError('this is not valid YAML; put the value in quotes', error.span)
  }
}
