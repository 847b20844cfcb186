// Every way in which the two transcripts may differ. `row` quotes the first cell of the row of docs/compatibility.md
// that allows it. There are three kinds of entry:
//   step    `spicedb` and `clove` are the step's two outcomes, as `outcome.ts` writes them.
//   path    They are the two values at a matching path in a result: each is a value, or a pattern for its JSON. A side
//           that is left out has no value there. The outcomes must be equal. `steps` narrows the entry by name.
//   adapt   It turns SpiceDB's result, for one of `methods` or `steps`, into exactly what Clove must give.
// An entry that the Go client never meets fails the test. `client` names another client that must meet it.

import {
  callTypeUnknown,
  dropExpressionChange,
  dropWildcardRelation,
  keepOnlyRealExclusions,
  listOnceInOrder,
  nameMissingContextOnce,
  setMetadata,
  setPlace,
  sortDefinitions,
  sortDefinitionsInTrace,
} from './adaptations.js'
import { BAD_PARAMETER } from './outcome.js'

const TOO_DEEP = 'FAILED_PRECONDITION MAXIMUM_DEPTH_EXCEEDED'
const UNKNOWN = 'Some bad input gives UNKNOWN or INTERNAL'
const PLACES = 'A type error in a schema has no position, and a parse error has only a rough one'
const FILTER_TEXT = "The key `filter` is in protobuf's text format"
const WITH_CAVEAT = 'The key `relationship` can include the caveat and its context'
const NO_DELETE_CURSOR = 'A delete has no cursor'
const UNSORTED = "ReflectSchema, and a trace's schema, list definitions in the datastore's order"
const NO_PAGING = 'LookupSubjects cannot page, and ignores `wildcard_option`'
const TRACES = 'A trace groups several ids in one node, skips permissions that are aliases, and hides cached steps'
const COUNTS = 'Trailers count dispatched and cached operations'

/** SpiceDB counts nothing for a call that it refuses early. */
const ANY_COUNT = /^("\d+"|absent)$/
/** The gateway writes `null` for a message that is not set. */
const NOT_SET = /^(absent|null)$/

const metadataKey = (name) => new RegExp(`^status\\.details\\.0\\.metadata\\.${name}$`)
const named = (name) => new RegExp(`^(Experimental)?${name}$`)

/** Where Clove places the fault of each refused schema: the line, the first and last columns, and the text. */
const FAULTS = {
  'no closing brace': [0, 17, 17, ''],
  'an unknown keyword': [2, 0, 4, 'thing'],
  'a missing operand': [4, 0, 0, '}'],
  'a missing colon': [2, 17, 20, 'user'],
  'a short name': [0, 11, 11, 'a'],
  'a relation in capitals': [2, 11, 15, 'Owner'],
  'a repeated definition': [1, 11, 14, 'user'],
  'a repeated relation': [3, 11, 15, 'owner'],
  'a repeated subject type': [2, 25, 28, 'user'],
  'an unknown subject type': [2, 18, 23, 'nobody'],
  'an unknown subject relation': [2, 23, 28, 'friend'],
  'an unknown relation': [2, 20, 24, 'owner'],
  'an unknown caveat': [2, 28, 31, 'nope'],
  'a permission left of an arrow': [4, 20, 23, 'edit'],
  'a wildcard left of an arrow': [3, 20, 24, 'owner'],
  'a wildcard behind a subject set': [2, 19, 30, 'group#anyone'],
  'expiration not switched on': [2, 28, 37, 'expiration'],
  'an unknown feature': [0, 4, 8, 'magic'],
  'bad CEL': [1, 9, 9, ''],
  'an unknown CEL variable': [1, 10, 14, 'other'],
  'a caveat that is no boolean': [1, 2, 10, 'level + 1'],
  'an unknown parameter type': [0, 20, 25, 'number'],
  'an unused parameter': [0, 25, 29, 'spare'],
  'an import': [1, 7, 17, '"other.zed"'],
}

const importedTwice = (id) => ({
  relationship: `item:${id}#holder@user:never`,
  resource_type: 'item',
  resource_object_id: id,
  resource_relation: 'holder',
  subject_type: 'user',
  subject_object_id: 'never',
  subject_relation: '',
})

/** The keys of ErrorInfo that only Clove sends, by step. */
const EXTRA_KEYS = {
  'schema with a repeated relation': { relation_name: 'owner' },
  'schema with an unknown subject relation': { relation_name: 'friend' },
  'schema with an unknown relation': { relation_name: 'owner' },
  'schema with a permission left of an arrow': { relation_name: 'edit' },
  'schema with a wildcard left of an arrow': { relation_name: 'owner' },
  'DependentRelations of a relation': { definition_name: 'doc', relation_or_permission_name: 'owner' },
  'read doc#view': { definition_name: 'doc', relation_name: 'view' },
  'ImportBulkRelationships of one relationship twice': importedTwice('in'),
  'BulkImportRelationships of one relationship twice': importedTwice('old_in'),
}

const DOC = { optionalDefinitionNameFilter: 'doc' }

/** The refused filters that have any field, by step. */
const REFUSED_FILTERS = {
  'ReflectSchema by definition and caveat': { ...DOC, optionalCaveatNameFilter: 'min' },
  'ReflectSchema by relation alone': { optionalRelationNameFilter: 'view' },
  'ReflectSchema by permission alone': { optionalPermissionNameFilter: 'view' },
  'ReflectSchema by relation and permission': {
    ...DOC,
    optionalRelationNameFilter: 'v',
    optionalPermissionNameFilter: 'v',
  },
  'read by id and prefix': { resource_type: 'item', resource_id: 'p1', resource_id_prefix: 'p' },
}

const ANSWERS = [
  { row: 'Cyclic data is an error', step: 'check a cycle', spicedb: TOO_DEEP, clove: 'no' },
  { row: 'Chains past 50 steps are an error', step: 'check a long chain', spicedb: TOO_DEEP, clove: 'no' },
  {
    row: '`group:*` matches `group:x#member` in Check',
    step: 'check doc:open#team@group:eng#member',
    spicedb: 'yes',
    clove: 'no',
  },
  {
    row: 'The names of missing caveat context can repeat',
    steps: /^check doc:typed#view@user:jo$/,
    adapt: nameMissingContextOnce,
  },
  {
    row: 'Lookups repeat results, in any order',
    methods: ['LookupResources', 'LookupSubjects'],
    adapt: listOnceInOrder,
  },
  {
    row: 'The deprecated `excluded_subject_ids` keeps a subject whose exclusion has a false caveat',
    steps: /^subjects doc:open#view@user {"level":1}$/,
    adapt: keepOnlyRealExclusions,
  },
  { row: NO_PAGING, step: 'subjects with a limit', spicedb: 'UNIMPLEMENTED', clove: 'u0, u1' },
  { row: NO_PAGING, step: 'subjects without wildcards', spicedb: '*', clove: 'OK' },
  {
    row: NO_PAGING,
    steps: /^subjects /,
    path: /^messages\.\d+\.afterResultCursor$/,
    spicedb: NOT_SET,
    clove: { token: '<token>' },
  },
  {
    row: 'LookupSubjects of the resource `doc:*` finds nobody',
    step: 'subjects doc:*#view@user',
    spicedb: 'OK',
    clove: 'INVALID_ARGUMENT',
  },
  {
    row: 'ExpandPermissionTree fails on a cycle',
    step: 'expand a cycle',
    spicedb: TOO_DEEP,
    clove: 'union([] union(union([] union([]))))',
  },
]

const WRITES = [
  {
    row: 'CREATE fails on an expired relationship',
    step: 'create over what has expired',
    spicedb: 'ALREADY_EXISTS ATTEMPT_TO_RECREATE_RELATIONSHIP',
    clove: 'OK',
  },
  {
    row: 'On PostgreSQL, an expiration time is kept to the microsecond',
    steps: /^read the finer expiry$/,
    path: /\.optionalExpiresAt$/,
    spicedb: '2100-01-02T03:04:05.123456Z',
    clove: '2100-01-02T03:04:05.123456389Z',
  },
  {
    row: 'A delete counts expired relationships that have not been garbage-collected yet',
    steps: /^delete one live and one expired$/,
    path: /\.relationshipsDeletedCount$/,
    spicedb: '2',
    clove: '1',
  },
  {
    row: 'A delete whose filter names a permission succeeds, and deletes nothing',
    step: 'delete by a permission',
    spicedb: 'COMPLETE',
    clove: 'INVALID_ARGUMENT INVALID_FILTER',
  },
  {
    row: NO_DELETE_CURSOR,
    client: 'HTTP',
    steps: /^delete (a part|exactly the rest)$/,
    path: /^messages\.0\.afterResultCursor$/,
    clove: { token: '<token>' },
  },
  {
    row: NO_DELETE_CURSOR,
    client: 'HTTP',
    steps: /delete|^revoke$/,
    path: /^messages\.0\.afterResultCursor$/,
    clove: null,
  },
]

const ERRORS = [
  {
    row: UNKNOWN,
    step: 'schema with a cycle of aliases',
    spicedb: 'UNKNOWN',
    clove: 'FAILED_PRECONDITION SCHEMA_TYPE_ERROR',
  },
  { row: UNKNOWN, step: 'write a parameter of the wrong type', spicedb: 'UNKNOWN', clove: BAD_PARAMETER },
  { row: UNKNOWN, step: 'write an unknown parameter', spicedb: 'UNKNOWN', clove: BAD_PARAMETER },
  { row: UNKNOWN, step: 'check at a foreign token', spicedb: 'UNKNOWN', clove: 'INVALID_ARGUMENT' },
  { row: UNKNOWN, step: 'check with an empty consistency', spicedb: 'INTERNAL', clove: 'INVALID_ARGUMENT' },
  { row: UNKNOWN, step: 'check with a false consistency', spicedb: 'INTERNAL', clove: 'INVALID_ARGUMENT' },
  ...Object.entries(FAULTS).map(([name, place]) => ({
    row: PLACES,
    steps: named(`schema with ${name}`),
    adapt: setPlace(...place),
  })),
  { row: PLACES, steps: named('DiffSchema of bad syntax'), adapt: setPlace(0, 11, 11, '{') },
  ...Object.entries(EXTRA_KEYS).map(([name, keys]) => ({
    row: 'Some errors do not name what they are about',
    steps: named(name),
    adapt: setMetadata(keys),
  })),
  ...Object.entries(REFUSED_FILTERS).map(([name, filter]) => ({
    row: FILTER_TEXT,
    steps: named(name),
    adapt: setMetadata({ filter: JSON.stringify(filter) }),
  })),
  { row: FILTER_TEXT, path: metadataKey('filter'), spicedb: '', clove: '{}' },
  {
    row: WITH_CAVEAT,
    path: metadataKey('relationship'),
    spicedb: 'doc:secret#viewer@user:hal[on_network:{"range":"10.0.0.0/8"}]',
    clove: 'doc:secret#viewer@user:hal',
  },
  {
    row: WITH_CAVEAT,
    path: metadataKey('relationship'),
    spicedb: 'item:never#holder@user:ana[min_level]',
    clove: 'item:never#holder@user:ana',
  },
  {
    row: '`context_size` is the size of the whole relationship',
    path: metadataKey('context_size'),
    spicedb: '26078',
    clove: '26036',
  },
]

const STREAMS = [
  ...['ExportBulkRelationships', 'BulkExportRelationships'].flatMap((method) => [
    {
      row: 'An export of an unknown type is empty',
      step: `${method} of an unknown type`,
      spicedb: 'OK',
      clove: 'FAILED_PRECONDITION UNKNOWN_DEFINITION',
    },
    {
      row: 'An export with an empty filter gives UNKNOWN',
      step: `${method} by an empty filter`,
      spicedb: 'UNKNOWN',
      clove: /^"page of 1, page of 20, page of 5, page of 64, page of 2[34]"$/,
    },
  ]),
  { row: TRACES, path: /\.debugTrace\..*\.duration$/, spicedb: '<duration>', clove: NOT_SET },
  {
    row: "A trace's `source` names the server that did the step",
    path: /\.debugTrace\..*\.source$/,
    spicedb: '<source>',
    clove: /^(absent|"")$/,
  },
]

const HEADERS = [
  { row: COUNTS, path: /^trailers\..*\.dispatchedoperationscount$/, spicedb: ANY_COUNT, clove: '1' },
  { row: COUNTS, path: /^trailers\..*\.cachedoperationscount$/, spicedb: ANY_COUNT, clove: '0' },
  {
    row: 'The request id comes back as the trailer `x-request-id`',
    path: /^trailers\.io\.spicedb\.respmeta\.requestid$/,
    clove: /^"(<text>|my-request)"$/,
  },
  {
    row: 'The version, if asked for, comes as a trailer',
    steps: /^ask for the version/,
    path: /^headers\.io\.spicedb\.debug\.version$/,
    clove: '<text>',
  },
  {
    row: 'Over HTTP, an empty stream has no content type',
    client: 'HTTP',
    path: /^http\.contentType$/,
    clove: 'application/json',
  },
  {
    row: 'Over HTTP, Watch sends its status with its first message',
    client: 'HTTP',
    steps: /^watch past its deadline$/,
    path: /^http\.status$/,
    spicedb: 504,
    clove: 200,
  },
  { row: 'LookupResources cannot batch its results', client: 'HTTP', path: /^messages\.\d+\.batched$/, clove: null },
]

const SCHEMAS = [
  {
    row: 'ComputablePermissions and DependentRelations report an unknown type as SCHEMA_TYPE_ERROR',
    steps: /^(Experimental)?(ComputablePermissions|DependentRelations) of an unknown type$/,
    adapt: callTypeUnknown,
  },
  {
    row: 'One-line bodies, a line break before an operator, and escapes in CEL strings are rejected',
    step: 'diff a one-line body',
    spicedb: 'INVALID_ARGUMENT SCHEMA_PARSE_ERROR',
    clove: 'definitionAdded',
  },
  ...Object.entries({
    'two semicolons': 'definitionAdded',
    'a byte-order mark': 'definitionAdded',
    'a keyword as a parameter': 'caveatAdded',
  }).map(([name, clove]) => ({
    row: '`;;` outside a definition, a byte-order mark, and keywords as parameter names are rejected',
    step: `diff ${name}`,
    spicedb: 'INVALID_ARGUMENT SCHEMA_PARSE_ERROR',
    clove,
  })),
  {
    row: 'ReadSchema drops type annotations',
    steps: /^read the annotated schema$/,
    path: /^messages\.0\.schemaText$/,
    spicedb: 'definition doc {\n\trelation owner: user\n\tpermission edit = owner\n}\n\ndefinition user {}',
    clove:
      'use typechecking\n\ndefinition doc {\n\trelation owner: user\n\tpermission edit: user = owner\n}\n\ndefinition user {}',
  },
  { row: UNSORTED, methods: ['ReflectSchema', 'ExperimentalReflectSchema'], adapt: sortDefinitions },
  { row: UNSORTED, steps: /^(trace a|ask for a trace)/, adapt: sortDefinitionsInTrace },
  {
    row: '`is_terminal_subject` is false for a plain subject type',
    path: /\.isTerminalSubject$/,
    spicedb: false,
    clove: true,
  },
  ...['', 'Experimental'].flatMap((prefix) => [
    {
      row: 'An empty schema filter matches nothing',
      step: `${prefix}ReflectSchema by an empty filter`,
      spicedb: 'OK',
      clove: 'acme/report doc folder group item user has_tag min_level on_network typed',
    },
    {
      row: "ComputablePermissions finds nothing for an arrow's left side",
      step: `${prefix}ComputablePermissions of the left of an arrow`,
      spicedb: 'OK',
      clove: 'doc#view doc#view_all doc#view_any',
    },
  ]),
  {
    row: 'A schema filter on relations or permissions also hides those of the definitions that other filters ask for',
    steps: named('ReflectSchema by a relation and by another definition'),
    path: /^messages\.0\.definitions\.0\.relations(\.0)?$/,
    clove: /^\[?{"name":"member",/,
  },
  {
    row: "DiffSchema reports a changed expression when only a parameter's type changed",
    steps: named('DiffSchema caveatParameterTypeChanged'),
    adapt: dropExpressionChange,
  },
  {
    row: 'ComputablePermissions says that a relation that allows only `group:*` depends on `group#member`',
    steps: named('ComputablePermissions (across types|of no relation)'),
    adapt: dropWildcardRelation,
  },
]

export const DIFFERENCES = [...ANSWERS, ...WRITES, ...ERRORS, ...STREAMS, ...HEADERS, ...SCHEMAS]
