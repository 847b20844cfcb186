import { expect, test } from 'vitest'
import { fieldManagerName, isCreatedBy, reflectsBody } from '../../src/integrations/kube/write/evidence.js'

const STORED = {
  metadata: {
    name: 'web',
    labels: { 'a/b': '1' },
    creationTimestamp: '2030-01-01T00:00:10Z',
    managedFields: [{ manager: 'kubectl' }],
  },
  spec: { containers: [{ name: 'sidecar' }, { name: 'c', resources: { limits: { cpu: '500m' } } }] },
}

test.each([
  [
    true,
    {
      metadata: { name: 'web', creationTimestamp: null },
      spec: { containers: [{ name: 'c', resources: { limits: { cpu: 0.5 } } }], hostPID: false },
      status: { phase: 'x' },
    },
    false,
  ],
  [false, { metadata: { labels: { other: '1' } } }, false],
  [false, { spec: { containers: [{ name: 'other' }] } }, false],
  [true, { metadata: { labels: { gone: null } } }, true],
  [false, { metadata: { labels: { 'a/b': null } } }, true],
  [false, { spec: { containers: [] } }, true],
  [
    true,
    [
      { op: 'replace', path: '/metadata/labels/a~1b', value: '1' },
      { op: 'add', path: '/spec/containers/-', value: { name: 'c' } },
    ],
    true,
  ],
  [false, [{ op: 'add', path: '/metadata/labels/a~1b', value: '2' }], true],
  [false, [{ op: 'remove', path: '/metadata/labels' }], true],
])('it is %s that the object reflects %j', (shows, sent, isPatch) => {
  expect(reflectsBody(STORED, sent, isPatch)).toBe(shows)
})

test('an object counts as created by a request only with its manager, and while it could have been running', () => {
  const at = (time) => Date.parse(`2030-01-01T${time}Z`)
  expect([fieldManagerName('/?fieldManager=m', 'kubectl/1'), fieldManagerName('/', 'kubectl/1')]).toEqual([
    'm',
    'kubectl',
  ])
  expect([
    isCreatedBy(STORED, 'kubectl', at('00:00:10')),
    isCreatedBy(STORED, 'other', at('00:00:10')),
    isCreatedBy(STORED, 'kubectl', at('00:00:20')),
    isCreatedBy(STORED, 'kubectl', at('00:00:10') - 120_000),
  ]).toEqual([true, false, false, false])
})
