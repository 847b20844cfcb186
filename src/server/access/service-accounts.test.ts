import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { tempFolder } from '../../../test/support/temp.js'
import { METHODS } from '../../api/methods.js'
import { ServiceAccounts } from './service-accounts.js'
import { hashSecret } from './tokens.js'

const HASH = hashSecret('one')
const TOKEN = 'sdbst_h256_one'
const CONDITION = `'CheckPermissionRequest.permission == "view"'`
const FILE = `role:
  - id: checker
    permission:
      authzed.v1/CheckPermission: ${CONDITION}
      authzed.api/ReadSchema: ""
  - id: second
    permission: {authzed.v1/CheckPermission: 'CheckPermissionRequest.permission == "edit"', authzed.v1/ReadSchema: "false"}
service_account:
  - id: app
    token:
      - id: t1
        hash: "${HASH}"
  - {id: idle, token: [{id: t2, hash: "${hashSecret('two').toUpperCase()}"}]}
policy:
  - id: p1
    principal_id: app
    principal_type: service_account
    roles: [checker]
  - {id: p2, principal_id: app, principal_type: service_account, roles: [second]}
`

function read(content) {
  const path = join(tempFolder(), 'accounts.yaml')
  writeFileSync(path, content)
  return ServiceAccounts.read(path)
}

const namesAllowed = (principal) => METHODS.filter((method) => principal.rightTo(method)).map(({ info }) => info.name)

test('an account gets the rights of all its policies, and no others', () => {
  const accounts = read(FILE)
  const app = accounts.findPrincipal(TOKEN)
  const rightTo = (name) => app.rightTo(METHODS.find(({ info }) => info.name === name))
  expect(namesAllowed(app).sort()).toEqual(['CheckPermission', 'ReadSchema'])
  expect(rightTo('ReadSchema')).toBe(true)
  const answers = ['view', 'edit', 'own'].map((permission) => rightTo('CheckPermission')({ permission }))
  expect(answers).toEqual([true, true, false])
  expect(namesAllowed(accounts.findPrincipal('sdbst_h256_two'))).toEqual([])
})

test('only a whole token finds its principal, and always the same one', () => {
  const accounts = read(Buffer.from(`\ufeff${FILE.replaceAll('\n', '\r\n')}`, 'utf16le'))
  expect(accounts.findPrincipal(TOKEN)).toMatchObject({ account: 'app', tokenId: 't1' })
  expect(accounts.findPrincipal(TOKEN)).toBe(accounts.findPrincipal(TOKEN))
  for (const token of ['', 'one', 'sdbst_h256_', `${TOKEN} `, TOKEN.toUpperCase(), HASH, `sdbst_h256_${HASH}`]) {
    expect(accounts.findPrincipal(token)).toBeUndefined()
  }
})

test.each([
  ['role:', 'roles:', 1, 'unknown key `roles` in the file; did you mean `role`?'],
  ['permission:\n', 'permissions:\n', 3, 'did you mean `permission`?'],
  ['v1/CheckPermission', 'v1/CheckPermissions', 4, 'did you mean `CheckPermission`?'],
  ['authzed.v1/Check', 'Check', 4, 'write `authzed.v1/CheckPermission`'],
  ['v1/CheckPermission', 'v1/*', 4, 'unknown method'],
  ['api/ReadSchema', 'api/CheckPermission', 5, 'names `CheckPermission` twice'],
  ['api/ReadSchema', 'v1/CheckPermission', 5, 'invalid YAML'],
  ...['', '~', '# later', '&anchor', '" "', '|', '>-'].map((value) => [CONDITION, value, 4, 'is missing']),
  ...['false', 'true', '0'].map((value) => [CONDITION, value, 4, 'put it in quotes']),
  ...['[]', '{}'].map((value) => [CONDITION, value, 4, 'must be text']),
  ...['!CheckPermissionRequest.with_tracing', '! CheckPermissionRequest.with_tracing', '!!str'].map((value) => [
    CONDITION,
    value,
    4,
    'as a tag',
  ]),
  [CONDITION, '*nowhere', 4, 'no anchor'],
  [CONDITION, '"// later"', 4, 'incomplete'],
  [CONDITION, '>\n        true // first\n        && false', 4, 'a `//` comment would hide'],
  [CONDITION, 'WatchRequest.a == 1', 4, 'unknown variable `WatchRequest`'],
  ['id: second', 'id: checker', 6, 'already a role `checker`'],
  ['id: idle', 'id: app', 13, 'already a service account `app`'],
  ['id: idle', 'id: preshared-key', 13, 'the holders of preshared keys'],
  ['id: p2', 'id: p1', 19, 'already a policy `p1`'],
  ['id: t1', 'id: 1', 11, 'as a number'],
  [hashSecret('two').toUpperCase(), HASH.toUpperCase(), 13, 'another token has the same hash'],
  [HASH, HASH.slice(1), 12, '64 hex digits'],
  [HASH, hashSecret(''), 12, 'an empty secret'],
  [HASH, TOKEN, 12, 'this is a token, not its hash'],
  [`"${HASH}"`, `${'1'.repeat(60)}e123`, 12, 'as a number'],
  [`        hash: "${HASH}"\n`, '', 11, 'a token needs `hash`'],
  [`hash: "${HASH}"`, `${TOKEN}:`, 12, 'unknown key'],
  ['principal_id: app', 'principal_id: ap', 16, 'unknown service account `ap`; did you mean `app`?'],
  ['type: service_account', 'type: user', 17, 'must be `service_account`'],
  ['[checker]', '[cheker]', 18, 'unknown role `cheker`; did you mean `checker`?'],
  ['[checker]', 'checker', 18, 'must be a list'],
])('%j written as %j is refused with its line', (from, to, line, cause) => {
  const load = () => read(FILE.replace(from, to))
  expect(load).toThrow(`accounts.yaml\`, line ${line}: `)
  expect(load).toThrow(cause)
  expect(load).not.toThrow(TOKEN)
})
