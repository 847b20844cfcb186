// Checks, expansions, lookups and reads of the seeded relationships.
import { times } from '../../../support/seeded.js'
import { BAD_PARAMETER, UNKNOWN_DEFINITION, UNKNOWN_RELATION } from '../outcome.js'
import { ask, check, cursorOf, expand, filter, parseQuery, read, resources, step, subjects } from '../requests.js'

const WILDCARD = 'INVALID_ARGUMENT WILDCARD_NOT_ALLOWED'
const BAD_CURSOR = 'INVALID_ARGUMENT INVALID_CURSOR'
const BAD_FILTER = 'INVALID_ARGUMENT INVALID_FILTER'
const OVER_LIMIT = 'INVALID_ARGUMENT EXCEEDS_MAXIMUM_ALLOWABLE_LIMIT'

const TYPED = {
  flag: true,
  ratio: 0.75,
  size: '18446744073709551615',
  blob: 'aGk=',
  wait: '1h',
  at: '2024-05-06T07:08:09Z',
  names: ['ana'],
  extra: 1,
}
const BIG_CONTEXT = { context: { padding: 'x'.repeat(5000) } }
const GARBLED = { optionalCursor: { token: 'garbled' } }

/** The step's name is its question. */
const asking = (verb, make) => (text, gives?, context?) =>
  step(`${verb} ${text}${context ? ` ${JSON.stringify(context)}` : ''}`, make(text, context && { context }), gives)
const [checks, expands, reads] = [asking('check', check), asking('expand', expand), asking('read', read)]
const [findsResources, findsSubjects] = [asking('resources', resources), asking('subjects', subjects)]

/** These are asked first and share no step, so that SpiceDB has nothing cached for them. */
const TRACES = [
  step('trace a relation', check('doc:plan#owner@user:ana', { withTracing: true }), 'yes'),
  step('trace a caveat', check('doc:secret#viewer@user:gil', { withTracing: true, context: { level: 4 } }), 'yes'),
  step('trace a missing parameter', check('doc:secret#viewer@user:hal', { withTracing: true }), 'maybe?address'),
  step('trace an alias', check('doc:both#edit@user:ana', { withTracing: true }), 'yes'),
  step(
    'trace a bulk check',
    ask('CheckBulkPermissions', { items: [parseQuery('doc:both#viewer@user:ana')], withTracing: true }),
    'yes',
  ),
]

const CHECKS = [
  checks('doc:plan#view@user:ana', 'yes'),
  checks('doc:plan#view@user:ben', 'yes'),
  checks('doc:plan#view@user:cy', 'no'),
  checks('doc:plan#viewer@user:cy', 'yes'),
  checks('doc:plan#view@user:dee', 'yes'),
  checks('doc:plan#view@user:nobody', 'no'),
  checks('doc:missing#view@user:ana', 'no'),
  checks('doc:plan#view@group:ops#member', 'yes'),
  checks('doc:plan#view@group:eng', 'no'),
  checks('doc:plan#view@doc:plan#view', 'yes'),
  checks('doc:plan#edit@doc:plan#owner', 'yes'),
  checks('doc:plan#approve@user:ana', 'no'),
  checks('doc:both#approve@user:ana', 'yes'),
  checks('doc:both#view_all@user:dee', 'yes'),
  checks('doc:both#view_all@user:eve', 'no'),
  checks('doc:both#view_any@user:eve', 'yes'),
  checks('doc:open#view_all@user:eve', 'no'),
  checks('doc:plan#nothing@user:ana', 'no'),
  checks('doc:open#view@user:nobody', 'yes'),
  checks('doc:open#view@user:cy', 'no'),
  checks('doc:open#view@user:fay', 'maybe?level'),
  checks('doc:open#view@user:fay', 'no', { level: 5 }),
  checks('doc:open#team@group:eng', 'yes'),
  checks('doc:open#team@group:eng#member'),
  checks('doc:secret#view@user:gil', 'maybe?level'),
  checks('doc:secret#view@user:gil', 'yes', { level: 3, unused: [null, {}] }),
  checks('doc:secret#view@user:gil', 'yes', { level: '4' }),
  checks('doc:secret#view@user:gil', 'no', { level: 2, needed: 0 }),
  checks('doc:secret#view@user:gil', BAD_PARAMETER, { level: 'high' }),
  checks('doc:secret#view@user:gil', BAD_PARAMETER, { level: 1.5 }),
  checks('doc:secret#view@user:gil', BAD_PARAMETER, { level: null }),
  checks('doc:secret#view@user:hal', 'yes', { address: '10.1.2.3' }),
  checks('doc:secret#view@user:hal', 'no', { address: '192.0.2.1' }),
  checks('doc:secret#view@user:hal', BAD_PARAMETER, { address: 'home' }),
  checks('doc:secret#view@user:ida', 'yes', { tags: { team: 'red' } }),
  checks('doc:secret#view@user:ida', 'INVALID_ARGUMENT CAVEAT_EVALUATION_ERROR', { tags: {} }),
  checks('doc:ranked#view@user:nobody', 'yes', { level: 9 }),
  checks('doc:typed#view@user:jo', 'maybe?at,blob,extra,flag,names,ratio,size,wait'),
  checks('doc:typed#view@user:jo', 'no', { flag: false }),
  step('check every parameter type', check('doc:typed#view@user:jo', { context: TYPED }), 'yes'),
  checks('doc:visit#view@user:kim', 'yes'),
  checks('doc:visit#view@user:lee', 'no'),
  checks('doc:visit#view@user:max', 'maybe?level'),
  checks('acme/report:a/b_c|d-e=f+G#reader@user:ana', 'yes'),
  checks('nope:plan#view@user:ana', UNKNOWN_DEFINITION),
  checks('doc:plan#nope@user:ana', UNKNOWN_RELATION),
  checks('doc:plan#view@nope:ana', UNKNOWN_DEFINITION),
  checks('doc:plan#view@group:eng#nope', UNKNOWN_RELATION),
  checks('doc:plan#view@user:*', WILDCARD),
  checks('doc:*#view@user:ana'),
  checks('doc:a b#view@user:ana', 'INVALID_ARGUMENT'),
  checks('doc:plan#View@user:ana', 'INVALID_ARGUMENT'),
  checks('doc:plan#@user:ana'),
  checks('doc:plan#view@user:ana#...'),
  step('check the longest id', check(`doc:${'x'.repeat(1024)}#view@user:ana`), 'no'),
  step('check too long an id', check(`doc:${'x'.repeat(1025)}#view@user:ana`), 'INVALID_ARGUMENT'),
  step('check several faults', check(`Doc:${'x '.repeat(600)}#view@user:a b`), 'INVALID_ARGUMENT'),
  step('check nothing', ask('CheckPermission'), 'INVALID_ARGUMENT'),
  step('check too large a context', check('doc:plan#view@user:ana', BIG_CONTEXT), 'INVALID_ARGUMENT'),
]

function bulkChecks(method) {
  const checking = (name, items, gives?, more = {}) => step(`${method} ${name}`, ask(method, { items, ...more }), gives)
  const ana = parseQuery('doc:plan#view@user:ana')
  const gil = (context?) => parseQuery('doc:secret#view@user:gil', { context })
  const bad = ['nope:a#view@user:ana', 'doc:a#nope@user:ana', 'doc:a#view@user:*'].map((text) => parseQuery(text))
  return [
    checking(
      'in order',
      [ana, parseQuery('doc:plan#view@user:cy'), gil(), gil({ level: 3 }), ana],
      'yes, no, maybe?level, yes, yes',
    ),
    checking(
      'with errors',
      [...bad, gil({ level: 'high' }), ana],
      `${UNKNOWN_DEFINITION}, ${UNKNOWN_RELATION}, ${WILDCARD}, ${BAD_PARAMETER}, yes`,
    ),
    checking('of nothing', [], 'OK'),
    checking('of a malformed item', [ana, parseQuery('doc:a b#view@user:ana')], 'INVALID_ARGUMENT'),
    checking('with too large a context', [ana, gil(BIG_CONTEXT.context)]),
    checking(
      'of many',
      times(250, (n) => parseQuery(`item:p${n}#use_it@user:pat`)),
      times(250, (n) => (n < 7 ? 'yes' : 'no')).join(', '),
    ),
  ]
}

const EXPANSIONS = [
  expands('doc:plan#owner', '[user:ana]'),
  expands('doc:plan#edit', 'union([user:ana])'),
  expands('doc:both#approve', 'intersection([user:ana] [user:ana])'),
  ...['plan#view', 'both#view_all', 'both#view_any', 'open#view', 'secret#viewer', 'plan#nothing', 'missing#view'].map(
    (text) => expands(`doc:${text}`),
  ),
  expands('doc:visit#guest', '[user:kim user:max]'),
  expands('group:eng#member', '[group:ops#member user:ben]'),
  expands('nope:plan#view', UNKNOWN_DEFINITION),
  expands('doc:plan#nope', UNKNOWN_RELATION),
  expands('doc:*#view'),
]

const PATS = 'item#use_it@user:pat'

const LOOKUPS = [
  findsResources('doc#view@user:ana', 'both, open, plan, ranked?level'),
  findsResources('doc#view@user:cy', 'ranked?level'),
  findsResources('doc#view@user:gil', 'open, ranked?level, secret?level'),
  findsResources('doc#view@user:gil', 'open, secret', { level: 4 }),
  findsResources('doc#view@user:gil', BAD_PARAMETER, { level: 'high' }),
  findsResources('doc#guest@user:kim', 'visit'),
  findsResources('doc#guest@user:lee', 'OK'),
  findsResources('doc#view_all@user:eve', 'plan'),
  findsResources('doc#approve@user:ana', 'both'),
  findsResources('doc#view@group:ops#member', 'plan'),
  findsResources('group#member@group:ops#member', 'eng, ops'),
  findsResources('doc#nothing@user:ana', 'OK'),
  findsResources('doc#view@user:*'),
  findsResources('nope#view@user:ana', UNKNOWN_DEFINITION),
  findsResources('doc#nope@user:ana', UNKNOWN_RELATION),
  findsResources('doc#view@nope:ana', UNKNOWN_DEFINITION),
  findsResources('doc#view@user:a b', 'INVALID_ARGUMENT'),
  step('resources with a large context', resources('doc#edit@user:ana', BIG_CONTEXT), 'both, plan'),
  step('resources by pages', resources(PATS, { optionalLimit: 3 }), 'p0, p1, p2, p3, p4, p5, p6', { paged: true }),
  step('first resources', resources(PATS, { optionalLimit: 2 }), 'p0, p1'),
  step('next resources', resources(PATS, { optionalLimit: 2, optionalCursor: cursorOf('first resources') }), 'p2, p3'),
  step(
    'resources with another limit',
    resources(PATS, { optionalLimit: 3, optionalCursor: cursorOf('first resources') }),
    BAD_CURSOR,
  ),
  step(
    'resources of another subject',
    resources('item#use_it@user:ana', { optionalLimit: 2, optionalCursor: cursorOf('first resources') }),
    BAD_CURSOR,
  ),
  step('resources after a garbled cursor', resources(PATS, GARBLED), BAD_CURSOR),
  step('resources past the limit', resources(PATS, { optionalLimit: 1001 }), OVER_LIMIT),

  findsSubjects('doc:plan#view@user', 'ana, ben, dee, eve'),
  findsSubjects('doc:plan#view@group#member', 'eng, ops'),
  findsSubjects('doc:both#view_all@user', 'dee'),
  findsSubjects('doc:both#approve@user', 'ana'),
  findsSubjects('doc:open#viewer@user', '*'),
  findsSubjects('doc:open#view@user', '*-cy-fay?level'),
  findsSubjects('doc:open#view@user', '*-cy', { level: 1 }),
  findsSubjects('doc:ranked#view@user', '*?level'),
  findsSubjects('doc:secret#view@user', 'gil?level, hal?address, ida?tags'),
  findsSubjects('doc:secret#view@user', 'gil, ida?tags', { level: 3, address: '192.0.2.1' }),
  findsSubjects('doc:ranked#view@user', BAD_PARAMETER, { level: 'high' }),
  findsSubjects('doc:visit#view@user', 'kim, max?level'),
  findsSubjects('doc:missing#view@user', 'OK'),
  findsSubjects('group:ops#member@group#member', 'ops'),
  findsSubjects('doc:*#view@user'),
  findsSubjects('nope:plan#view@user', UNKNOWN_DEFINITION),
  findsSubjects('doc:plan#nope@user', UNKNOWN_RELATION),
  findsSubjects('doc:plan#view@nope', UNKNOWN_DEFINITION),
  findsSubjects('doc:plan#view@group#nope', UNKNOWN_RELATION),
  step('subjects with too large a context', subjects('doc:plan#view@user', BIG_CONTEXT), 'INVALID_ARGUMENT'),
  step('subjects with a limit', subjects('item:shared#use_it@user', { optionalConcreteLimit: 2 })),
  step(
    'subjects without wildcards',
    subjects('doc:open#viewer@user', { wildcardOption: 'WILDCARD_OPTION_EXCLUDE_WILDCARDS' }),
  ),
]

const pats = (...numbers) => numbers.map((n) => `item:p${n}#holder@user:pat`).join(', ')
const readBy = (text, more) => ask('ReadRelationships', { relationshipFilter: filter(text, more) })

const READS = [
  reads('doc'),
  reads('doc:plan'),
  reads('doc:plan#owner', 'doc:plan#owner@user:ana'),
  reads('doc:visit', 'doc:visit#guest@user:kim, doc:visit#guest@user:max[min_level]'),
  reads('doc#viewer@user:*', 'doc:open#viewer@user:*, doc:ranked#viewer@user:*[min_level]'),
  reads('doc@group', 'doc:open#team@group:*, doc:plan#viewer@group:eng#member'),
  reads('doc@group#', 'doc:open#team@group:*'),
  reads('doc@group#member', 'doc:plan#viewer@group:eng#member'),
  reads('@user:ana'),
  reads(':root', 'folder:root#viewer@user:dee'),
  reads('#parent', 'folder:sub#parent@folder:root'),
  reads('doc:missing', 'OK'),
  reads('', BAD_FILTER),
  reads('nope', UNKNOWN_DEFINITION),
  reads('doc#nope', UNKNOWN_RELATION),
  reads('doc@nope', UNKNOWN_DEFINITION),
  reads('doc@group#nope', UNKNOWN_RELATION),
  reads('doc#view'),
  reads('doc@folder#view'),
  reads('doc:*'),
  reads('doc:a b', 'INVALID_ARGUMENT'),
  step('read with no filter', ask('ReadRelationships'), 'INVALID_ARGUMENT'),
  step('read by prefix', readBy('item', { optionalResourceIdPrefix: 'p' }), pats(0, 1, 2, 3, 4, 5, 6)),
  step('read by a prefix with an underscore', readBy('item', { optionalResourceIdPrefix: 'p_' }), 'OK'),
  step('read by id and prefix', readBy('item:p1', { optionalResourceIdPrefix: 'p' }), BAD_FILTER),
  step('read by pages', read('item#holder', { optionalLimit: 3 }), pats(0, 1, 2, 3, 4, 5, 6), { paged: true }),
  step('read documents by pages', read('doc', { optionalLimit: 6 }), undefined, { paged: true }),
  step('read a subject by pages', read('@user:ana', { optionalLimit: 2 }), undefined, { paged: true }),
  step('read the first page', read('item#holder', { optionalLimit: 2 }), pats(0, 1)),
  step(
    'read on with another filter',
    read('doc', { optionalLimit: 2, optionalCursor: cursorOf('read the first page') }),
    BAD_CURSOR,
  ),
  step(
    'read on from a lookup',
    read('item#holder', { optionalLimit: 2, optionalCursor: cursorOf('first resources') }),
    BAD_CURSOR,
  ),
  step('read after a garbled cursor', read('doc', GARBLED), BAD_CURSOR),
  step('read past the limit', read('doc', { optionalLimit: 1001 }), OVER_LIMIT),
]

export const QUERY_STEPS = [
  ...TRACES,
  ...CHECKS,
  ...bulkChecks('CheckBulkPermissions'),
  ...bulkChecks('BulkCheckPermission'),
  step(
    'too many checks',
    ask('CheckBulkPermissions', { items: times(10_001, () => parseQuery('doc:a#view@user:a')) }),
    'INVALID_ARGUMENT UNSPECIFIED',
  ),
  ...EXPANSIONS,
  ...LOOKUPS,
  ...READS,
]
