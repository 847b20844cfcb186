// Keys, headers, compression, the gateway's JSON, and the reads that SpiceDB may answer from the past.
import { KEY } from '../../../support/clove.js'
import { call, check, parseQuery, read, step, touch, write } from '../requests.js'

const ANA = 'doc:plan#view@user:ana'
const header = (name, value) => ({ headers: { [name]: value } })
const authorized = (name, value, gives?) =>
  step(name, check(ANA), gives, { key: '', ...header('authorization', value) })
const posted = (name, body, gives?) => step(`post ${name}`, call('CheckPermission'), gives, { body, only: 'HTTP' })
const json = (more) => JSON.stringify({ ...check(ANA).requests[0], ...more })

export const TRANSPORT_STEPS = [
  ...Object.entries({
    check: check(ANA),
    read: read('doc'),
    write: write([touch('doc:plan#owner@user:thief')]),
    schema: call('ReadSchema'),
    watch: call('Watch'),
  }).flatMap(([name, what]) => [
    step(`${name} with no key`, what, 'UNAUTHENTICATED', { key: '' }),
    step(`${name} with a wrong key`, what, 'PERMISSION_DENIED', { key: 'wrong' }),
  ]),
  step('nothing was written without the key', check('doc:plan#owner@user:thief'), 'no'),
  authorized('another scheme', `Basic ${KEY}`, 'UNAUTHENTICATED'),
  authorized('no scheme', KEY, 'UNAUTHENTICATED'),
  authorized('a scheme in lower case', `bearer ${KEY}`, 'yes'),
  step('gzip', check(ANA), 'yes', { gzip: true, only: 'gRPC' }),
  step('request id', check(ANA), 'yes', header('x-request-id', 'my-request')),
  step(
    'request id on a stream',
    read('doc:plan#owner'),
    'doc:plan#owner@user:ana',
    header('x-request-id', 'my-request'),
  ),
  step('request id on an error', check('doc:plan#nope@user:ana'), undefined, header('x-request-id', 'my-request')),
  step('ask for the version', check(ANA), 'yes', header('io.spicedb.requestversion', '1')),
  step('ask for the version on a stream', read('doc:plan#owner'), undefined, header('io.spicedb.requestversion', '1')),
  step('ask for a trace by header', check('doc:plan#owner@user:ben'), 'no', header('io.spicedb.requestdebuginfo', '1')),
  posted('broken JSON', '{"resource":', 'INVALID_ARGUMENT'),
  posted('no body', '', 'INVALID_ARGUMENT'),
  posted('an unknown field', json({ colour: 'red' }), 'yes'),
  posted('a field of the wrong type', json({ permission: 7 }), 'INVALID_ARGUMENT'),
  posted('a null', json({ context: null }), 'yes'),
  posted(
    'names in snake case',
    json({}).replaceAll('objectType', 'object_type').replace('fullyConsistent', 'fully_consistent'),
    'yes',
  ),
  step('minimize latency', check(ANA, { consistency: { minimizeLatency: true } }), 'yes', { eventually: true }),
  step('default consistency', call('CheckPermission', parseQuery(ANA)), 'yes', { eventually: true }),
]
