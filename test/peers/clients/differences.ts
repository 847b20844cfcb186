// Every way in which the two transcripts may differ. `row` quotes the first cell of the row of docs/compatibility.md
// that allows it. There are three kinds of entry:
//   step    `spicedb` and `clove` are the step's two outcomes, as `outcome.ts` writes them.
//   path    They are the two values at a matching path in a result: each is a value, or a pattern for its JSON. A side
//           that is left out has no value there. The outcomes must be equal. `steps` narrows the entry by name.
//   adapt   It turns SpiceDB's result for one of `methods` into exactly what Clove must give.
// An entry that the Go client never meets fails the test. `client` names another client that must meet it.

const TOO_DEEP = 'FAILED_PRECONDITION MAXIMUM_DEPTH_EXCEEDED'
const BAD_PARAMETER = 'INVALID_ARGUMENT CAVEAT_PARAMETER_TYPE_ERROR'
const UNKNOWN = 'Some bad input gives UNKNOWN'
const NO_PAGING = 'LookupSubjects cannot page, and ignores `wildcard_option`'
const TRACES = 'Traces batch ids, skip aliases, and hide cached steps'
const COUNTS = 'Trailers count dispatched and cached operations'

/** SpiceDB counts nothing for a call that it refuses early. */
const ANY_COUNT = /^("\d+"|absent)$/

const idOf = (message) => message.resourceObjectId ?? message.subject.subjectObjectId

function onceInOrder(result) {
  const byId = new Map(result.messages.map((message) => [idOf(message), message]))
  return { ...result, messages: [...byId.keys()].sort().map((id) => byId.get(id)) }
}

export const DIFFERENCES = [
  { row: 'Cyclic data is an error', step: 'check a cycle', spicedb: TOO_DEEP, clove: 'no' },
  { row: 'Chains past 50 steps are an error', step: 'check a long chain', spicedb: TOO_DEEP, clove: 'no' },
  {
    row: '`group:*` matches `group:x#member` in Check',
    step: 'check doc:open#team@group:eng#member',
    spicedb: 'yes',
    clove: 'no',
  },
  { row: 'Lookups repeat results, in any order', methods: ['LookupResources', 'LookupSubjects'], adapt: onceInOrder },
  { row: NO_PAGING, step: 'subjects with a limit', spicedb: 'UNIMPLEMENTED', clove: 'u0, u1' },
  { row: NO_PAGING, step: 'subjects without wildcards', spicedb: '*', clove: 'OK' },
  {
    row: NO_PAGING,
    steps: /^subjects /,
    path: /^messages\.\d+\.afterResultCursor$/,
    spicedb: /^(absent|null)$/,
    clove: { token: '<token>' },
  },
  {
    row: 'ExpandPermissionTree fails on a cycle',
    step: 'expand a cycle',
    spicedb: TOO_DEEP,
    clove: 'union([] union(union([] union([]))))',
  },
  {
    row: 'CREATE fails on an expired relationship',
    step: 'create over what has expired',
    spicedb: 'ALREADY_EXISTS ATTEMPT_TO_RECREATE_RELATIONSHIP',
    clove: 'OK',
  },
  {
    row: UNKNOWN,
    step: 'schema with a cycle of aliases',
    spicedb: 'UNKNOWN',
    clove: 'FAILED_PRECONDITION SCHEMA_TYPE_ERROR',
  },
  { row: UNKNOWN, step: 'write a parameter of the wrong type', spicedb: 'UNKNOWN', clove: BAD_PARAMETER },
  { row: UNKNOWN, step: 'write an unknown parameter', spicedb: 'UNKNOWN', clove: BAD_PARAMETER },
  { row: UNKNOWN, step: 'check at a foreign token', spicedb: 'UNKNOWN', clove: 'INVALID_ARGUMENT' },
  { row: TRACES, path: /\.debugTrace\..*\.duration$/, spicedb: '<duration>', clove: /^(absent|null)$/ },
  { row: COUNTS, path: /^trailers\..*\.dispatchedoperationscount$/, spicedb: ANY_COUNT, clove: '1' },
  { row: COUNTS, path: /^trailers\..*\.cachedoperationscount$/, spicedb: ANY_COUNT, clove: '0' },
  {
    row: 'One-line bodies, a line break before an operator, and escapes in CEL strings are refused',
    step: 'diff a one-line body',
    spicedb: 'INVALID_ARGUMENT SCHEMA_PARSE_ERROR',
    clove: 'definitionAdded',
  },
  {
    row: 'ReadSchema drops type annotations',
    steps: /^read the annotated schema$/,
    path: /^messages\.0\.schemaText$/,
    spicedb: 'definition doc {\n\trelation owner: user\n\tpermission edit = owner\n}\n\ndefinition user {}',
    clove:
      'use typechecking\n\ndefinition doc {\n\trelation owner: user\n\tpermission edit: user = owner\n}\n\ndefinition user {}',
  },
]
