// Import, export and Watch, with deadlines and cancellation.
import { times } from '../../../support/seeded.js'
import { EXISTS, UNKNOWN_DEFINITION } from '../outcome.js'
import {
  ask,
  call,
  caveat,
  check,
  create,
  cursorOf,
  deleteAll,
  filter,
  read,
  relationship,
  remove,
  resources,
  step,
  tokenOf,
  touch,
  write,
  writeSchema,
} from '../requests.js'
import { FUTURE, SCHEMA } from './world.js'

/** The calls with this deadline can never finish, so the outcome does not depend on the machine's speed. */
const DEADLINE = { timeoutMs: 500 }

const importing = (method, ...batches) => ({ method, requests: batches.map((relationships) => ({ relationships })) })

function imports(method, id) {
  const held = (who, more?) => relationship(`item:${id}#holder@user:${who}`, more)
  const load = (name, batches, gives?, options?) =>
    step(`${method} ${name}`, importing(method, ...batches), gives, options)
  const refuse = (name, bad, gives?) => load(name, [[held('never')], [bad]], gives)
  return [
    load(
      'in batches',
      [[held('ana'), held('ben', caveat('min_level', { needed: 1 }))], [held('cy', FUTURE)]],
      'loaded 3',
    ),
    load('with an empty batch', [[held('dee')], [], [held('eve')]], 'loaded 2'),
    load('of nothing', [], 'OK'),
    refuse('of what exists', held('ana'), EXISTS),
    refuse('of one relationship twice', held('never'), EXISTS),
    refuse('of an unknown type', relationship('nope:a#holder@user:ana')),
    refuse('of an unknown relation', relationship('item:a#nope@user:ana')),
    refuse('of a permission', relationship('item:a#use_it@user:ana')),
    refuse('of a wrong subject type', relationship('item:a#keeper@group:eng')),
    refuse('of an unknown caveat', held('fay', caveat('nope'))),
    refuse('of a malformed id', held('a b')),
    load('cancelled', [[held('never')]], 'cancelled', { ending: 'cancel', only: 'gRPC' }),
    load('past its deadline', [[held('late')]], 'DEADLINE_EXCEEDED', { ending: 'never', only: 'gRPC', ...DEADLINE }),
    load('with a wrong key', [[held('never')]], 'PERMISSION_DENIED', { key: 'wrong' }),
    step(
      `${method} kept only what succeeded`,
      read(`item:${id}`),
      ['ana', 'ben[min_level]', 'cy', 'dee', 'eve'].map((who) => `item:${id}#holder@user:${who}`).join(', '),
    ),
  ]
}

const retried = (onConflict, who, gives) =>
  step(
    `retrying import, ${onConflict}`,
    importing(
      'ImportBulkRelationships',
      ['ana', who].map((each) => relationship(`item:in#holder@user:${each}`)),
    ),
    gives,
    { onConflict, only: 'Go' },
  )

function exports(method) {
  const save = (name, request, gives?, options?) => step(`${method} ${name}`, ask(method, request), gives, options)
  const pats = { optionalRelationshipFilter: filter('item@user:pat'), optionalLimit: 3 }
  return [
    save('of everything', {}),
    save('by pages', pats, 'page of 3, page of 3, page of 1'),
    save('cancelled', pats, 'page of 3, cancelled', { cancelOn: 'relationships' }),
    save('resumed', { ...pats, optionalCursor: cursorOf(`${method} cancelled`) }, 'page of 3, page of 1'),
    save('resumed at the end', { ...pats, optionalCursor: cursorOf(`${method} by pages`) }, 'OK'),
    save('of a subject', { optionalRelationshipFilter: filter('@user:dee') }),
    save('of an unknown type', { optionalRelationshipFilter: filter('nope') }),
    save('by an empty filter', { optionalRelationshipFilter: {}, optionalLimit: 10_000 }),
    save('after a garbled cursor', { optionalCursor: { token: 'garbled' } }),
    save('past the limit', { ...pats, optionalLimit: 100_001 }),
  ]
}

const ANA = 'item:seen#holder@user:ana'
const BEN = 'folder:seen#viewer@user:ben'
const LAST = 'item:last#holder@user:ana'
const metadata = (reason) => ({ optionalTransactionMetadata: { reason, by: { id: 7 } } })
const watch = (after, more = {}) => call('Watch', { optionalStartCursor: tokenOf(after), ...more })
const kinds = (...names) => ({ optionalUpdateKinds: names.map((name) => `WATCH_KIND_INCLUDE_${name}`) })
const only = (...texts) => ({ optionalRelationshipFilters: texts.map((text) => filter(text)) })
const TO_LAST = { cancelOn: '"last"' }
const ITEMS = `+${ANA}, +${ANA}[min_level], -${ANA}[min_level], +item:loaded#holder@user:ana, +${LAST}, cancelled`
const ALL = `+${BEN} +${ANA}, +${ANA}[min_level], -${ANA}[min_level], -${BEN}, +item:loaded#holder@user:ana, +${LAST}, cancelled`

const WATCHES = [
  step('start', write([touch('item:first#holder@user:ana')]), 'OK'),
  step('watch live', watch('start'), ALL, { ...TO_LAST, background: true }),
  // Over HTTP the status shows whether the watch had started, so a busy server gets ample time. No write matches.
  step('watch past its deadline', watch('start', only('item:unwritten')), 'DEADLINE_EXCEEDED', {
    timeoutMs: 5000,
    background: true,
  }),
  step('watched create', write([create(ANA, FUTURE), create(BEN)], metadata('grant')), 'OK'),
  step('watched touch that changes nothing', write([touch(BEN)]), 'OK'),
  step('watched touch', write([touch(ANA, caveat('min_level', { needed: 2 }))]), 'OK'),
  step('watched remove', write([remove(ANA)]), 'OK'),
  step('watched delete', deleteAll('folder:seen', metadata('tidy')), 'COMPLETE'),
  step(
    'watched import',
    importing('ImportBulkRelationships', [relationship('item:loaded#holder@user:ana')]),
    'loaded 1',
  ),
  step('watched schema', writeSchema(SCHEMA), 'OK'),
  step('watched end', write([touch(LAST)]), 'OK'),
  step('watch the past', watch('start'), ALL, TO_LAST),
  step('watch one message', watch('start'), `+${BEN} +${ANA}, cancelled`, { cancelOn: 'updates' }),
  step('watch on from it', watch('watch one message'), ALL.replace(/.*?, /, ''), TO_LAST),
  step('watch a type', watch('start', { optionalObjectTypes: ['item'] }), ITEMS, TO_LAST),
  step('watch a subject', watch('start', only('@user:ana')), ITEMS, TO_LAST),
  step(
    'watch two filters',
    watch('start', only('folder#viewer', 'item:last')),
    `+${BEN}, -${BEN}, +${LAST}, cancelled`,
    TO_LAST,
  ),
  step(
    'watch the schema too',
    watch('watched delete', kinds('RELATIONSHIP_UPDATES', 'SCHEMA_UPDATES')),
    `+item:loaded#holder@user:ana, schema, +${LAST}, cancelled`,
    TO_LAST,
  ),
  step('watch only the schema', watch('watched delete', kinds('SCHEMA_UPDATES')), undefined, {
    cancelOn: '"schemaUpdated":true',
  }),
  step(
    'watch for a checkpoint',
    watch('watched schema', { ...kinds('CHECKPOINTS'), ...only('doc') }),
    'checkpoint, cancelled',
    { cancelOn: '"isCheckpoint":true' },
  ),
  step('watch after a garbled token', call('Watch', { optionalStartCursor: { token: 'garbled' } }), 'INVALID_ARGUMENT'),
  step(
    'watch types and filters',
    watch('start', { optionalObjectTypes: ['item'], ...only('item') }),
    'INVALID_ARGUMENT',
  ),
  step('watch after an empty token', call('Watch', { optionalStartCursor: {} }), 'INVALID_ARGUMENT'),
  step('watch a malformed type', watch('start', { optionalObjectTypes: ['item', 'Doc'] }), 'INVALID_ARGUMENT'),
  step('watch an unknown type', watch('start', { optionalObjectTypes: ['nope', 'item'] }), undefined, TO_LAST),
  step('watch an unknown type by filter', watch('start', only('nope', 'item')), UNKNOWN_DEFINITION, TO_LAST),
  step('watch a permission', watch('start', only('doc#view', 'item')), undefined, TO_LAST),
  step('watch an empty filter', watch('start', only('')), undefined, TO_LAST),
]

export const STREAM_STEPS = [
  ...imports('ImportBulkRelationships', 'in'),
  ...imports('BulkImportRelationships', 'old_in'),
  retried('fail', 'fay', 'UNKNOWN'),
  retried('skip', 'gil', 'OK'),
  retried('touch', 'hal', 'OK'),
  step('the retried import was written', check('item:in#holder@user:hal'), 'yes', { only: 'Go' }),
  ...exports('ExportBulkRelationships'),
  ...exports('BulkExportRelationships'),
  ...WATCHES,
  step(
    'import many',
    importing(
      'ImportBulkRelationships',
      ...times(3, (batch) => times(400, (n) => relationship(`item:m${1000 + batch * 400 + n}#keeper@user:many`))),
    ),
    'loaded 1200',
    { gzip: true },
  ),
  step(
    'export many',
    ask('ExportBulkRelationships', { optionalRelationshipFilter: filter('item@user:many') }),
    'page of 1200',
    { gzip: true },
  ),
  step(
    'export many the old way',
    ask('BulkExportRelationships', { optionalRelationshipFilter: filter('item@user:many') }),
  ),
  step('look up many', resources('item#use_it@user:many'), times(1200, (n) => `m${1000 + n}`).join(', ')),
  step('cancel a read', read('item@user:many', { optionalLimit: 1000 }), 'item:m1000#keeper@user:many, cancelled', {
    cancelOn: 'many',
  }),
  step('cancel a lookup', resources('item#keeper@user:many', { optionalLimit: 1000 }), 'm1000, cancelled', {
    cancelOn: 'm1',
  }),
]
