import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { nameInputs } from '../../src/integrations/kube/rules/inputs.js'
import { idToName, nameToId } from '../../src/integrations/kube/rules/object-ids.js'
import { parseRules } from '../../src/integrations/kube/rules/rule-file.js'
import { toRelationship } from '../../src/integrations/kube/rules/template.js'
import { textOf } from '../library/clients.js'
import { seeded, times } from '../support/seeded.js'

const MATCH = 'match: [{ apiVersion: v1, resource: pods, verbs: [create] }]\n'
const parseRule = (text) => parseRules('rules.yaml', MATCH + text, () => {})[0]
const buildInputs = (more = {}) => ({
  ...nameInputs('shop', 'web'),
  request: { verb: 'create' },
  user: { name: 'ann', uid: '1', groups: ['ops', 'dev'], extra: {} },
  headers: { 'X-Team': ['red'] },
  object: {
    gone: null,
    metadata: { labels: { b: '1', a: '2' } },
    spec: { replicas: 3, owners: ['bo', 'cy'], subjects: ['team:x#member'] },
  },
  ...more,
})
const written = (template, more?) =>
  parseRule(`update: { creates: [${JSON.stringify(template)}] }`)
    .update.creates[0](buildInputs(more))
    .map(toRelationship)
    .map(textOf)

test.each([
  ['this.user.name', 'ann'],
  ['headers."X-Team".index(0)', 'red'],
  ['user.groups.index(-1) + "-" + object.spec.replicas.string()', 'dev-3'],
  [
    'split_namespace(namespacedName) + split_name(namespacedName) + split_namespace(name) + split_name(name)',
    'shopwebweb',
  ],
  ['missing.path | user.groups.index(9) | "c" + "d"', 'cd'],
  ['name | "c" + "d"', 'webd'],
  ['user.constructor | name.text | "none"', 'none'],
  ['(object.metadata.labels | {}).keys().index(0)', 'a'],
  ['if 1 + 2 == object.spec.replicas { "three" } else { "other" }', 'three'],
  ['if missing != null { "a" } else if user.groups == ["ops", "dev"] { "b" } else { "c" }', 'b'],
  ['user.(u -> u.name + this.name)', 'annweb'],
  ['let who = user.name\nlet n = $who + "2"\nroot = $n', 'ann2'],
  ['user.groups.filter(this != "ops").map_each(this + "s").index(0)', 'devs'],
  ['"a:b"', 'a=3Ab'],
])('%s', (expression, id) => {
  expect(written({ tpl: `pod:{{ ${expression} }}#viewer@user:*` })).toEqual([`pod:${id}#viewer@user:*`])
})

test('the three forms of a template', () => {
  const fields = {
    resource: { type: 'pod', id: '{{resourceId}}', relation: 'viewer' },
    subject: { type: 'team', id: 7, relation: 'member' },
  }
  expect(written(fields)).toEqual(['pod:shop/web#viewer@team:7#member'])
  const tupleSet = 'this.name.(c -> this.object.spec.owners.map_each("pod:" + c + "#keeper@user:" + this))'
  expect(written({ tupleSet })).toEqual(['pod:web#keeper@user:bo', 'pod:web#keeper@user:cy'])
  expect(written({ tpl: 'pod:a#viewer@user:b#...' })).toEqual(['pod:a#viewer@user:b'])
  expect(written({ tupleSet: '{{ [] }}' })).toEqual([])
  expect(written({ tupleSet: 'object.spec.subjects.map_each("pod:a#viewer@" + this)' })).toEqual([
    'pod:a#viewer@team:x#member',
  ])
  for (const expression of ['missing', '1', '""', 'missing.string()', 'name + 1'])
    expect(() => written({ tpl: `pod:{{${expression}}}#viewer@user:a` })).toThrow('`rules.yaml`, line 2')
})

test.each(['*', 'x#member', 'a@team:x', 'system:serviceaccount:a:b', 'a[caveat]', '$subjectID', '{{name}}', 'Zoë\n'])(
  'the name %j is only ever an id',
  (name) => {
    const [id, more] = [nameToId(name), { name, user: { ...buildInputs().user, name } }]
    for (const template of [
      { tpl: 'pod:{{name}}#viewer@user:{{user.name}}' },
      { tupleSet: '["pod:" + name + "#viewer@user:" + user.name]' },
    ])
      expect(written(template, more)).toEqual([`pod:${id}#viewer@user:${id}`])
    expect(() => written({ tupleSet: '["pod:a#viewer@" + user.name]' }, more)).toThrow()
    expect(() => written({ tpl: 'pod:a#{{name}}@user:b' }, more)).toThrow('not a valid name')
    const [filter] = parseRule("update: { deleteByFilter: [tpl: 'pod:$resourceID#viewer@user:{{name}}'] }").update
      .deleteByFilter
    expect(filter(buildInputs(more))).toEqual([
      { resourceType: 'pod', relation: 'viewer', subjectType: 'user', subjectId: id },
    ])
  },
)

test('valid ids stay as they are, and no two names share an id', () => {
  expect(['a/b', 'YQ==', 'a.b', 'a=2Eb'].map(nameToId)).toEqual(['a/b', 'YQ==', 'a=2Eb', 'a=3D2Eb'])
  const below = seeded(1)
  for (const name of times(5000, () => times(1 + below(4), () => ['a', '=', '2E', '3D', '.', 'é'][below(6)]).join('')))
    expect(idToName(nameToId(name))).toBe(name)
})

test.each([
  ['"ops" in user.groups && request.verb == "create"', true],
  ['resourceNamespace.startsWith("sh") && namespacedName.matches("^shop/w")', true],
  ['"X-Team" in headers && headers["X-Team"][0].upperAscii() == "BLUE"', false],
  ['has(object.metadata.labels) && object.spec.replicas + 1 == 4', true],
  ['matches(name, "^w") && !(name in ["a", user.name])', true],
  ['has(object.gone) && "gone" in object // null deletes', true],
  ['user.groups.exists(g, g == name)', false],
])('if %s', (source, result) => {
  const [{ holds }] = parseRule(`if: ['${source}']`).conditions
  expect(holds(buildInputs())).toBe(result)
})

const check = (tpl) => `check:\n  - tpl: '${tpl}'`
test.each([
  [check('pod:{{name.uppercase()}}#view@user:a'), 'line 3: unknown method `uppercase` at character 6'],
  [check('pod:{{env("HOME")}}#view@user:a'), 'unknown function `env`'],
  [check('pod:{{1 * 2}}#view@user:a'), 'unexpected or unsupported `*`'],
  [check('pod:{{user.groups.0}}#view@user:a'), 'unexpected or unsupported `0`'],
  [check('pod:{{$other}}#view@user:a'), 'unexpected or unsupported `$other`'],
  [check(`pod:{{${'('.repeat(5000)}}}#view@user:a`), 'at most 1000 parts'],
  [check('pod:x-{{name}}#view@user:a'), 'must be wholly one'],
  [check('pod:{{name}}'), 'is not of the form'],
  [check('pod:$resourceID#view@user:a'), 'only a filter may'],
  [check('Pod:a#view@user:a'), 'invalid resourceType `Pod`'],
  ['check: [{ tpl: "a", tupleSet: "[]" }]', 'just one of'],
  ['checks: []', 'line 2: unknown key `checks` in the rule; did you mean `check`?'],
  ['write: { creates: [] }', '`write` is not read'],
  ['if: [name]', 'must be of type bool, not string'],
  ['if: [nme == "a"]', 'invalid CEL'],
  ['if:\n  - !(name == "a")', 'line 3'],
  ['lock: pessimist', '`Pessimistic` or `Optimistic`'],
  ["postcheck: [tpl: 'pod:a#view@user:a']", 'only for the verb `get`'],
  ["update: { deleteByFilter: [tpl: 'pod:$subjectID#view@user:a'] }", 'only as `$resourceID`'],
  ["prefilter: [{ fromObjectIDNameExpr: x, lookupMatchingResources: { tpl: 'pod:a#view@user:a' } }]", 'must be `$`'],
  [
    "postfilter: [checkPermissionTemplate: { tpl: 'pod:{{object.spec.team}}#view@user:a' }]",
    "only an object's metadata",
  ],
  ["postfilter: [checkPermissionTemplate: { tupleSet: '[]' }]", 'cannot use `tupleSet`'],
  ["---\nmatch: [{ apiVersion: v1, resource: '*', verbs: [get] }]", 'line 3: `*` can match no request'],
  ['---\nmatch: [{ apiVersion: v1, resource: pods, verbs: [lst] }]', 'did you mean `list`?'],
])('rejected at load: %s', (text, message) => {
  expect(() => parseRule(text)).toThrow(message)
})

test.each(['!has(object.spec.x)', 'int("") == 0', 'double(name) != 1.0'])('if %s cannot be evaluated', (source) => {
  const [{ holds }] = parseRule(`if: ['${source}']`).conditions
  expect(() => holds(buildInputs({ object: undefined }))).toThrow('could not be evaluated')
})

test("the Kubernetes page's tupleSet", () => {
  const [, tupleSet] = /`tupleSet: '(.*)'`/.exec(readFileSync('docs/kubernetes.md', 'utf8'))
  expect(written({ tupleSet }, { object: { spec: { viewers: ['bo'] } } })).toEqual(['pod:shop/web#viewer@user:bo'])
  expect(written({ tupleSet })).toEqual([])
})
