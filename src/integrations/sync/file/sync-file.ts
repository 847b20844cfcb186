import { basename } from 'node:path'
import { quote } from '../../../model/errors.js'
import { suggestion } from '../../../model/did-you-mean.js'
import { lineStart } from '../../../schema/source.js'
import { DocumentError } from '../../../validate/diagnostic.js'
import { Field } from '../../../yaml/field.js'
import { YamlFile } from '../../../yaml/file.js'
import { relationNameOf, typeNameOf } from '../schema-names.js'
import { type Connection, connectionOf } from './connection.js'
import { Expression } from './expression.js'
import { QUERY_KEYS, Query } from './query.js'

const OF_ROW = ['cols']
const OF_RESOURCE = ['cols', 'resource']
/** What describes a thing, or writes back to the database, and has no bearing on relationships. */
const DESCRIPTIVE = [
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
const TOLERATED = [
  ...DESCRIPTIVE,
  'provisioning',
  'account_provisioning',
  'credential_rotation',
  'actions',
  'app_description',
  'grant_replace',
]
const TRAITS = ['user', 'group', 'role', 'app', 'secret', 'agent']

export interface Entitlement {
  readonly id: Expression
  readonly skipIf?: Expression
  /** Names in the schema. */
  readonly grantableTo: readonly string[]
}

export interface Grant {
  readonly skipIf?: Expression
  readonly principalId: Expression
  readonly principalType: string
  readonly entitlementId: Expression
  readonly expandable?: { readonly ids: readonly Expression[]; readonly shallow: boolean; readonly skipIf?: Expression }
}

export interface Mapped<T> {
  readonly query: Query
  readonly entries: readonly T[]
}

export interface ResourceType {
  /** As the file has it, and as the schema does. */
  readonly id: string
  readonly name: string
  readonly list: {
    readonly query: Query
    readonly id: Expression
    readonly displayName: Expression
    readonly profile: ReadonlyMap<string, Expression>
  }
  /** Each relation with the types that it may be granted to. */
  readonly relations: ReadonlyMap<string, readonly string[]>
  readonly entitlements?: Mapped<Entitlement>
  readonly grants: readonly Mapped<Grant>[]
}

export interface SyncFile {
  readonly name: string
  readonly connection: Connection
  readonly types: readonly ResourceType[]
}

const optional = (at: Field | undefined): Expression | undefined =>
  at && at.written() !== '' ? new Expression(at, OF_RESOURCE) : undefined

function listOf(at: Field): ResourceType['list'] {
  const keys = at.lenient(['query', 'map'], [...QUERY_KEYS, 'skip_if'])
  const {
    id,
    display_name,
    traits,
    skip_if = keys.skip_if,
  } = keys.map.lenient(['id', 'display_name'], ['traits', 'skip_if'], TOLERATED)
  if (skip_if?.written())
    throw skip_if.error('`skip_if` would skip nothing in a `list`; leave the rows out in its query')
  const present = new Map(traits?.merged())
  const trait = TRAITS.map((name) => present.get(name)).find(Boolean)
  const profile = new Map(trait?.merged()).get('profile')?.merged() ?? []
  return {
    query: new Query(keys.query, keys, OF_ROW),
    id: new Expression(id, OF_ROW),
    displayName: new Expression(display_name, OF_ROW),
    profile: new Map(profile.map(([key, value]) => [key, new Expression(value, OF_ROW)])),
  }
}

function mappedOf<T>(at: Field, read: (entry: Field) => T): Mapped<T> {
  const keys = at.lenient(['query', 'map'], [...QUERY_KEYS, 'skip_if'])
  if (keys.skip_if) throw keys.skip_if.error('`skip_if` belongs in an entry of `map`; here it would skip nothing')
  return { query: new Query(keys.query, keys, OF_RESOURCE), entries: keys.map.items('an entry of `map`').map(read) }
}

function grantOf(at: Field, typeIds: readonly string[]): Grant {
  const keys = at.lenient(['principal_id', 'principal_type', 'entitlement_id'], ['skip_if', 'expandable'], TOLERATED)
  const principalType = keys.principal_type.text()
  if (!typeIds.includes(principalType))
    keys.principal_type.warn(
      `${quote(principalType)} is not one of \`resource_types\`${suggestion(principalType, typeIds)}`,
    )
  keys.principal_type.placing(() => typeNameOf(principalType))
  const expansion = keys.expandable?.lenient([], ['entitlement_ids', 'shallow', 'skip_if'])
  const entitlementId = new Expression(keys.entitlement_id, OF_RESOURCE)
  keys.entitlement_id.placing(() => entitlementId.constant === undefined || relationNameOf(entitlementId.constant))
  return {
    skipIf: optional(keys.skip_if),
    principalId: new Expression(keys.principal_id, OF_RESOURCE),
    principalType,
    entitlementId,
    expandable: expansion && {
      ids: expansion.entitlement_ids?.items('an entitlement id').map((id) => new Expression(id, OF_RESOURCE)) ?? [],
      shallow: expansion.shallow?.boolean() ?? false,
      skipIf: optional(expansion.skip_if),
    },
  }
}

function typeOf(id: string, at: Field, typeIds: readonly string[]): ResourceType {
  const keys = at.lenient(
    ['list'],
    ['static_entitlements', 'entitlements', 'grants', 'skip_entitlements_and_grants'],
    TOLERATED,
  )
  const bare = { id, name: at.placing(() => typeNameOf(id)), list: listOf(keys.list) }
  if (keys.skip_entitlements_and_grants?.boolean()) return { ...bare, relations: new Map(), grants: [] }
  const typesIn = (list: Field | undefined): string[] =>
    list
      ?.items('a type')
      .flatMap((each) => (typeIds.includes(each.text()) ? each.placing(() => typeNameOf(each.text())) : [])) ?? []

  const fixed = keys.static_entitlements?.items('an entitlement').map((entry) => {
    const { id, grantable_to } = entry.lenient(['id'], ['grantable_to'], [...TOLERATED, 'skip_if'])
    const text = id.written()
    return [id.placing(() => relationNameOf(text)), typesIn(grantable_to)] as const
  })
  const entitlementOf = (entry: Field): Entitlement => {
    const { id, skip_if, grantable_to } = entry.lenient(['id'], ['skip_if', 'grantable_to'], TOLERATED)
    return { id: new Expression(id, OF_RESOURCE), skipIf: optional(skip_if), grantableTo: typesIn(grantable_to) }
  }
  return {
    ...bare,
    relations: new Map(fixed),
    entitlements: keys.entitlements && !fixed?.length ? mappedOf(keys.entitlements, entitlementOf) : undefined,
    grants: keys.grants?.items('a grant query').map((each) => mappedOf(each, (entry) => grantOf(entry, typeIds))) ?? [],
  }
}

/** An unknown key gets a warning, unless it looks like a known one: a misspelt `skip_if` would grant everything. */
function fileOf(path: string, text: string, warn: (message: string) => void): SyncFile {
  const top = Field.topOf(new YamlFile(path, text), 'the file', { warn, refusesMisspelling: true })
  const keys = top.lenient(['connect', 'resource_types'], ['app_name'], TOLERATED)
  const types = keys.resource_types.merged()
  const typeIds = types.map(([id]) => id)
  return {
    name: keys.app_name?.written() || basename(path),
    connection: connectionOf(keys.connect),
    types: types.map(([id, at]) => typeOf(id, at, typeIds)),
  }
}

export function parseSyncFile(path: string, text: string, warn: (message: string) => void): SyncFile {
  try {
    return fileOf(path, text, warn)
  } catch (error) {
    if (!(error instanceof DocumentError)) throw error
    // YAML's complaints quote the text, and an unquoted password may start with one of its signs.
    const line = text.slice(lineStart(text, error.span.start)).split('\n', 1)[0]
    if (!/^(invalid YAML(?!: Tabs)|no anchor)/.test(error.fault) || !/\b(password|dsn)\s*:/i.test(line)) throw error
    throw new DocumentError('this is not valid YAML; put the value in quotes', error.span)
  }
}
