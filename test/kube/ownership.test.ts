import { expect, test } from 'vitest'
import { Ownership } from '../../src/integrations/kube/lifetime/ownership.js'
import { parseRules } from '../../src/integrations/kube/rules/rule-file.js'
import { RuleSet } from '../../src/integrations/kube/rules/rule-set.js'
import { compileSchema } from '../../src/schema/compile.js'

const SCHEMA = compileSchema(`definition user {}
definition team { relation member: user  relation pod: pod }
definition pod { relation creator: user  relation deleter: user }
definition thing { relation creator: user  relation viewer: user }`)
const WEB = { apiGroup: '', apiVersion: 'v1', resource: 'pods', namespace: 'shop', name: 'web' }
const rule = (verb, update, more = '') =>
  `match: [{ apiVersion: v1, resource: pods, verbs: [${verb}] }]\nupdate: ${JSON.stringify(update)}\n${more}`
const creating = (tpl, more?) => rule('create', { creates: [{ tpl }] }, more)

/** Returns the filters for what is removed with the pod `shop/web`, with `*` for an open field. */
function removedUnder(...rules) {
  const ownership = new Ownership(new RuleSet(parseRules('rules.yaml', rules.join('\n---\n'), () => {})))
  return ownership
    .removalFilters(WEB, ownership.ownedBy(WEB), SCHEMA)
    .map(
      ({ resourceType, resourceId = '*', relation = '*', subjectType = '*', subjectId = '*' }) =>
        `${resourceType}:${resourceId}#${relation}@${subjectType}:${subjectId}`,
    )
}

test('a definition that is named after the resource is the object, so every relationship that names it is removed', () => {
  const all = ['team:*#pod@pod:shop/web', 'pod:shop/web#creator@*:*', 'pod:shop/web#deleter@*:*']
  const create = creating('pod:{{namespacedName}}#creator@user:{{user.name}}')
  expect(removedUnder(create)).toEqual(all)
  expect(
    removedUnder(
      rule('create', { touches: [{ tupleSet: '["pod:" + namespacedName + "#creator@user:" + user.name]' }] }),
    ),
  ).toEqual(all)
  const keepsDeleter = rule('delete', { touches: [{ tpl: 'pod:{{namespacedName}}#deleter@user:{{user.name}}' }] })
  expect(removedUnder(create, keepsDeleter)).toEqual(all.slice(0, 2))
})

test.each([
  ['thing:{{namespacedName}}#creator@user:{{user.name}}', ['thing:shop/web#creator@user:*']],
  ['thing:{{namespacedName}}#creator@user:{{object.spec.owner}}', ['thing:shop/web#creator@user:*']],
  ['thing:{{namespacedName}}#creator@user:{{metadata.labels.owner | "none"}}', ['thing:shop/web#creator@user:*']],
  ['team:{{namespace}}#member@user:{{metadata.name}}', ['team:shop#member@user:web']],
  ['team:{{namespace}}#member@user:{{user.name}}', []],
  ['team:{{object.spec.team}}#member@user:{{name}}', []],
  ['team:{{user.name}}#member@user:{{name}}', []],
  ['unknown:{{name}}#member@user:x', []],
])('for the template %s, these are removed: %j', (template, removed) => {
  expect(removedUnder(creating(template))).toEqual(removed)
})

test("what a delete rule's filters match is removed, and an `if` counts unless it needs the caller", () => {
  expect(removedUnder(rule('delete', { deleteByFilter: [{ tpl: 'team:$resourceID#member@user:{{name}}' }] }))).toEqual([
    'team:*#member@user:web',
  ])
  const under = (condition) => removedUnder(creating('thing:{{name}}#creator@user:a', `if: ['${condition}']`)).length
  expect(['resourceNamespace == "shop"', 'resourceNamespace == "other"', '"ops" in user.groups'].map(under)).toEqual([
    1, 0, 1,
  ])
})

test('what a delete rule writes stays, and the rest of what it deletes is removed', () => {
  const update = {
    deleteByFilter: [{ tpl: 'thing:{{name}}#$resourceRelation@$subjectType:$subjectID' }],
    touches: [{ tpl: 'thing:{{name}}#creator@user:{{user.name}}' }],
  }
  expect(removedUnder(rule('delete', update))).toEqual(['thing:web#viewer@*:*'])
})
