// Writes, preconditions, deletes, counters, and reading at the revisions that they make.
import { times } from '../../../support/seeded.js'
import { EXISTS, UNKNOWN_DEFINITION, UNKNOWN_RELATION } from '../outcome.js'
import {
  ask,
  call,
  caveat,
  check,
  create,
  cursorOf,
  deleteAll,
  expand,
  filter,
  mustMatch,
  mustNotMatch,
  parseQuery,
  read,
  remove,
  resources,
  step,
  subjects,
  tokenOf,
  touch,
  write,
  writeSchema,
} from '../requests.js'
import { FUTURE, PAST, SCHEMA } from './world.js'

const BAD_SUBJECT = 'INVALID_ARGUMENT INVALID_SUBJECT_TYPE'
const UNMET = 'FAILED_PRECONDITION WRITE_OR_DELETE_PRECONDITION_FAILURE'
const BIG_METADATA = { optionalTransactionMetadata: { padding: 'x'.repeat(66_000) } }

const ANA = 'item:w#holder@user:ana'
const NEVER = 'item:never#holder@user:ana'
const touches = (text, gives?) => step(`touch ${text}`, write([touch(text)]), gives)
const given = (...optionalPreconditions) => ({ optionalPreconditions })
const unmet = (name, precondition, gives = UNMET) =>
  step(`precondition ${name}`, write([touch(NEVER)], given(precondition)), gives)

const WRITES = [
  step('create', write([create(ANA)]), 'OK'),
  step('create again', write([touch(NEVER), create(ANA)]), EXISTS),
  step('create again with a caveat', write([create(ANA, caveat('min_level', { needed: 1 }))]), EXISTS),
  step('create a subject set again', write([create('doc:plan#viewer@group:eng#member')]), EXISTS),
  step('touch adds a caveat', write([touch(ANA, caveat('min_level', { needed: 2 }))]), 'OK'),
  step('read the caveat', read('item:w'), `${ANA}[min_level]`),
  step(
    'write a nested context',
    write([touch('doc:w#viewer@user:wyn', caveat('typed', { extra: ['é', null, { deep: 1.5 }] }))]),
    'OK',
  ),
  step('read the nested context', read('doc:w'), 'doc:w#viewer@user:wyn[typed]'),
  step(
    'touch swaps the caveat for an expiry',
    write([touch(ANA, { optionalExpiresAt: '2100-01-02T03:04:05.123456Z' })]),
    'OK',
  ),
  step('read the expiry', read('item:w'), ANA),
  step(
    'touch with an expiry in nanoseconds',
    write([touch(ANA, { optionalExpiresAt: '2100-01-02T03:04:05.123456389Z' })]),
    'OK',
  ),
  step('read the finer expiry', read('item:w'), ANA),
  step('touch with an empty context', write([touch(ANA, caveat('min_level', {}))]), 'OK'),
  step('read the empty context', read('item:w'), `${ANA}[min_level]`),
  step('remove ignores the caveat', write([remove(ANA)]), 'OK'),
  step('remove nothing', write([remove(ANA)]), 'OK'),
  step('remove without the required caveat', write([remove('doc:never#auditor@user:ana')]), 'OK'),
  step('remove a wrong subject type', write([remove('doc:never#owner@group:eng')])),
  step('write nothing', write([]), 'OK'),
  step('touch what has expired', write([touch(ANA, PAST)]), 'OK'),
  step('create over what has expired', write([create(ANA)])),
  step('remove what had expired', write([remove(ANA)]), 'OK'),
  touches('nope:a#holder@user:ana', UNKNOWN_DEFINITION),
  touches('item:a#nope@user:ana', UNKNOWN_RELATION),
  touches('item:a#holder@nope:ana', UNKNOWN_DEFINITION),
  touches('item:a#holder@group:eng#nope', UNKNOWN_RELATION),
  touches('item:a#use_it@user:ana', 'INVALID_ARGUMENT CANNOT_UPDATE_PERMISSION'),
  touches('item:a#holder@group:eng', BAD_SUBJECT),
  touches('item:a#keeper@group:eng#member', BAD_SUBJECT),
  touches('item:a#holder@user:*', BAD_SUBJECT),
  touches('doc:a#auditor@user:ana', BAD_SUBJECT),
  touches('doc:a#guest@user:ana', BAD_SUBJECT),
  touches('item:*#holder@user:ana'),
  touches('doc:a#viewer@group:*#member'),
  touches('item:a b#holder@user:ana', 'INVALID_ARGUMENT'),
  touches('item:#holder@user:ana', 'INVALID_ARGUMENT'),
  step('write a caveat that is not allowed', write([touch(NEVER, caveat('has_tag'))]), BAD_SUBJECT),
  step('write an unknown caveat', write([touch(NEVER, caveat('nope'))]), BAD_SUBJECT),
  step('write an expiry that is not allowed', write([touch('item:a#keeper@user:ana', FUTURE)]), BAD_SUBJECT),
  step('write a parameter of the wrong type', write([touch(NEVER, caveat('min_level', { needed: 'high' }))])),
  step('write an unknown parameter', write([touch(NEVER, caveat('min_level', { nope: 1 }))])),
  step(
    'write too large a context',
    write([touch(NEVER, caveat('min_level', { padding: 'x'.repeat(26_000) }))]),
    'INVALID_ARGUMENT MAX_RELATIONSHIP_CONTEXT_SIZE',
  ),
  step(
    'write too much metadata',
    write([touch(NEVER)], BIG_METADATA),
    'INVALID_ARGUMENT TRANSACTION_METADATA_TOO_LARGE',
  ),
  step(
    'write one relationship twice',
    write([touch(NEVER), remove(NEVER)]),
    'INVALID_ARGUMENT UPDATES_ON_SAME_RELATIONSHIP',
  ),
  step(
    'write it twice with a caveat',
    write([touch(NEVER), touch(NEVER, caveat('min_level'))]),
    'INVALID_ARGUMENT UPDATES_ON_SAME_RELATIONSHIP',
  ),
  step('write with no operation', write([{ relationship: touch(NEVER).relationship }]), 'INVALID_ARGUMENT'),
  step('write with an unknown operation', write([{ ...touch(NEVER), operation: 9 }]), 'INVALID_ARGUMENT', {
    only: 'Go',
  }),
  step('write with no relationship', write([{ operation: 'OPERATION_TOUCH' }]), 'INVALID_ARGUMENT'),
  step(
    'write too many',
    write(times(1001, (n) => touch(`item:never#holder@user:u${n}`))),
    'INVALID_ARGUMENT TOO_MANY_UPDATES_IN_REQUEST',
  ),

  step(
    'preconditions see the prior state',
    write([create(ANA)], given(mustNotMatch(ANA), mustMatch('doc:plan#owner'))),
    'OK',
  ),
  unmet('must match', mustMatch('doc:plan#viewer@group:ops#member')),
  unmet('must not match', mustNotMatch('doc')),
  unmet('with a prefix', mustMatch('doc', { optionalResourceIdPrefix: 'zz' })),
  unmet('on a subject alone', mustNotMatch('@user:ana#')),
  unmet('on what has expired', mustMatch('doc:visit#guest@user:lee')),
  unmet('on an unknown type', mustMatch('nope'), UNKNOWN_DEFINITION),
  unmet('on an unknown relation', mustMatch('doc#nope'), UNKNOWN_RELATION),
  step('precondition on a permission', write([], given(mustMatch('doc#view')))),
  step('precondition with an empty filter', write([], given(mustMatch('')))),
  step('precondition with no filter', write([], given({ operation: 'OPERATION_MUST_MATCH' }))),
  step('precondition with no operation', write([], given({ filter: filter('doc') })), 'INVALID_ARGUMENT'),
  step(
    'too many preconditions',
    write([touch(NEVER)], given(...times(1001, () => mustMatch('doc')))),
    'INVALID_ARGUMENT TOO_MANY_PRECONDITIONS_IN_REQUEST',
  ),
  step('refused writes left nothing', read('item:never'), 'OK'),
]

const partly = (optionalLimit) => ({ optionalLimit, optionalAllowPartialDeletions: true })
const counter = (name, verb, request, gives?) => step(`counter ${name}`, call(`Experimental${verb}`, request), gives)
const register = (name, request, gives?) => counter(name, 'RegisterRelationshipCounter', request, gives)
const count = (name, gives) => counter(name, 'CountRelationships', { name: 'doomed' }, gives)
const DOOMED = { name: 'doomed', relationshipFilter: filter('item:doomed') }
const NO_COUNTER = 'FAILED_PRECONDITION COUNTER_NOT_REGISTERED'

const DELETES = [
  step('write the most allowed', write(times(1000, (n) => create(`item:doomed#keeper@user:u${n}`))), 'OK'),
  count('not yet registered', NO_COUNTER),
  register('registered', DOOMED, 'OK'),
  register('registered twice', DOOMED, 'FAILED_PRECONDITION COUNTER_ALREADY_REGISTERED'),
  register('with a bad name', { ...DOOMED, name: 'Bad Name' }, 'INVALID_ARGUMENT'),
  register('on an unknown type', { name: 'unknown', relationshipFilter: filter('nope') }),
  register('with an empty filter', { name: 'empty', relationshipFilter: {} }),
  count('before deletes', 'counted 1000'),
  step(
    'delete more than the limit',
    deleteAll('item:doomed#keeper@user', { optionalLimit: 5 }),
    'INVALID_ARGUMENT TOO_MANY_RELATIONSHIPS_FOR_TRANSACTIONAL_DELETE',
  ),
  step('delete with an unmet precondition', deleteAll('item:doomed', given(mustNotMatch('doc:plan'))), UNMET),
  step('delete one', deleteAll('item:doomed@user:u7', { optionalLimit: 1, ...given(mustMatch('doc:plan')) })),
  step('delete a part', deleteAll('item:doomed', partly(990)), 'PARTIAL'),
  count('between deletes', 'counted 9'),
  step('delete exactly the rest', deleteAll('item:doomed', partly(9)), 'PARTIAL'),
  step('delete what is gone', deleteAll('item:doomed', partly(9)), 'COMPLETE'),
  count('after deletes', 'counted 0'),
  counter('unregistered', 'UnregisterRelationshipCounter', { name: 'doomed' }, 'OK'),
  counter('unregistered twice', 'UnregisterRelationshipCounter', { name: 'doomed' }, NO_COUNTER),
  step('write for a subject', write([touch('item:x#keeper@user:zed'), touch('folder:x#viewer@user:zed')]), 'OK'),
  step('delete a subject everywhere', deleteAll('@user:zed'), 'COMPLETE'),
  step('the subject is gone', read('@user:zed'), 'OK'),
  step(
    'write one live and one expired',
    write([touch('item:old#holder@user:ana', PAST), touch('item:old#holder@user:ben')]),
    'OK',
  ),
  step('delete one live and one expired', deleteAll('item:old'), 'COMPLETE'),
  step(
    'delete past the limit',
    deleteAll('item:doomed', partly(1001)),
    'INVALID_ARGUMENT EXCEEDS_MAXIMUM_ALLOWABLE_LIMIT',
  ),
  step('delete by an empty filter', deleteAll(''), 'INVALID_ARGUMENT INVALID_FILTER'),
  step('delete with no filter', call('DeleteRelationships'), 'INVALID_ARGUMENT'),
  step('delete an unknown type', deleteAll('nope'), UNKNOWN_DEFINITION),
  step('delete an unknown relation', deleteAll('doc#nope'), UNKNOWN_RELATION),
  step('delete by a permission', deleteAll('doc#view')),
  step(
    'delete with too much metadata',
    deleteAll('item:doomed', BIG_METADATA),
    'INVALID_ARGUMENT TRANSACTION_METADATA_TOO_LARGE',
  ),
]

const VIC = 'item:past#use_it@user:vic'
const exactly = (name) => ({ consistency: { atExactSnapshot: tokenOf(name) } })
const atLeast = (name) => ({ consistency: { atLeastAsFresh: tokenOf(name) } })
/** Revision 1 of the datastore `12345678`. */
const FOREIGN = { token: Buffer.from('\x1a\x0d\x0a\x011\x12\x0812345678').toString('base64') }

const REVISIONS = [
  step('grant', write([touch('item:past#keeper@user:vic'), touch('item:past#keeper@user:wes')]), 'OK'),
  step('check after the grant', check(VIC, atLeast('grant')), 'yes'),
  step('page before the revocation', read('item:past', { optionalLimit: 1 }), 'item:past#keeper@user:vic'),
  step('revoke', deleteAll('item:past'), 'COMPLETE'),
  step('check after the revocation', check(VIC, atLeast('revoke')), 'no'),
  step('check at the grant', check(VIC, exactly('grant')), 'yes'),
  step('check at the revocation', check(VIC, exactly('revoke')), 'no'),
  step('check at the token of a check', check(VIC, exactly('check at the grant')), 'yes'),
  step('check before the grant', check(VIC, exactly('seed')), 'no'),
  step(
    'bulk check at the grant',
    ask('CheckBulkPermissions', { items: [parseQuery(VIC)], ...exactly('grant') }),
    'yes',
  ),
  step('expand at the grant', expand('item:past#keeper', exactly('grant')), '[user:vic user:wes]'),
  step('resources at the grant', resources('item#use_it@user:vic', exactly('grant')), 'past'),
  step('subjects at the grant', subjects('item:past#use_it@user', exactly('grant')), 'vic, wes'),
  step('read at the grant', read('item:past@user:vic', exactly('grant')), 'item:past#keeper@user:vic'),
  step(
    'export at the grant',
    ask('ExportBulkRelationships', { optionalRelationshipFilter: filter('item:past'), ...exactly('grant') }),
    'page of 2',
  ),
  step(
    'a cursor keeps its revision',
    read('item:past', { optionalLimit: 1, optionalCursor: cursorOf('page before the revocation') }),
    'item:past#keeper@user:wes',
  ),
  step(
    'add a permission',
    writeSchema(SCHEMA.replace('permission use_it', 'permission keep = keeper\n  permission use_it')),
    'OK',
  ),
  step('check the new permission', check('item:shared#keep@user:u1', atLeast('add a permission')), 'yes'),
  step('check it before it was added', check('item:shared#keep@user:u1', exactly('grant')), UNKNOWN_RELATION),
  step('reflect an earlier schema', ask('ExperimentalReflectSchema', exactly('annotated schema')), 'doc user'),
  step(
    'check at a garbled token',
    check(VIC, { consistency: { atExactSnapshot: { token: 'garbled' } } }),
    'INVALID_ARGUMENT',
  ),
  step(
    'check after a garbled token',
    check(VIC, { consistency: { atLeastAsFresh: { token: 'garbled' } } }),
    'INVALID_ARGUMENT',
  ),
  step('check after an empty token', check(VIC, { consistency: { atLeastAsFresh: {} } }), 'INVALID_ARGUMENT'),
  step('check at a foreign token', check(VIC, { consistency: { atExactSnapshot: FOREIGN } })),
  step('check after a foreign token', check(VIC, { consistency: { atLeastAsFresh: FOREIGN } }), 'no'),
  step('check with an empty consistency', check(VIC, { consistency: {} }), 'INVALID_ARGUMENT'),
  step('check with a false consistency', check(VIC, { consistency: { fullyConsistent: false } }), 'INVALID_ARGUMENT'),
]

const CHAIN = times(60, (n) => touch(`group:g${n}#member@group:g${n + 1}#member`))
const CYCLE = [touch('folder:yin#parent@folder:yang'), touch('folder:yang#parent@folder:yin')]

const SHAPES = [
  step('write a chain and a cycle', write([...CHAIN, touch('group:g60#member@user:deep'), ...CYCLE]), 'OK'),
  step('check a short chain', check('group:g30#member@user:deep'), 'yes'),
  step('check a long chain', check('group:g0#member@user:nobody')),
  step('check a cycle', check('folder:yin#view@user:ana')),
  step('expand a cycle', expand('folder:yin#view')),
]

export const WRITE_STEPS = [...WRITES, ...DELETES, ...REVISIONS, ...SHAPES]
