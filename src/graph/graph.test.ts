import { expect, test } from 'vitest'
import { rel } from '../../test/support/engine.js'
import { seeded, times } from '../../test/support/seeded.js'
import { runToCompletion } from '../model/concurrency/coroutine.js'
import { Graph } from './graph.js'
import { ResidentReader } from './resident-reader.js'
import { SymbolTable } from './symbol-table.js'

function setUp(firstRevision = 0) {
  const graph = new Graph(new SymbolTable(), firstRevision)
  const kind = graph.symbols.kind({
    resourceType: 'doc',
    relation: 'viewer',
    subjectType: 'user',
    subjectRelation: '',
    wildcard: false,
  })
  /** What each of the three indexes shows of the given ids. */
  function seenAt(revision, resourceIds, subjectIds, nowMs = 0) {
    const reader = new ResidentReader(graph, { revision, nowMs })
    const show = (edge) =>
      `${reader.idOf(reader.resourceOf(edge))}@${reader.idOf(reader.subjectOf(edge))} ${reader.caveatOf(edge)?.context.n}`
    const walk = (first, next) => {
      const edges = []
      for (let edge = first; edge; edge = next(edge)) edges.push(edge)
      return edges
    }
    const resources = resourceIds.map((id) => reader.object(kind.resourceTypeId, id))
    const subjects = subjectIds.map((id) => reader.object(kind.subjectTypeId, id))
    return [
      resources.flatMap((object) => walk(reader.firstFrom(object, kind), (edge) => reader.nextFrom(edge))),
      subjects.flatMap((object) => walk(reader.firstTo(object, kind), (edge) => reader.nextTo(edge))),
      resources.flatMap((resource) => subjects.map((subject) => reader.find(resource, kind, subject))).filter(Boolean),
    ].map((edges) => edges.map(show).sort())
  }
  return { graph, seenAt }
}

test.each([1, 2, 3])('every index shows each kept revision as it was, seed %i', (seed) => {
  const below = seeded(seed)
  const { graph, seenAt } = setUp()
  const [docs, users] = [times(12, (n) => `d${'x'.repeat(n * 9)}`), times(15, (n) => `u${n}`)]
  const current = new Map()
  const history = [[]]
  let oldest = 0
  for (let revision = 1; revision <= 500; revision++) {
    const keys = new Set(times(below(8), () => `${docs[below(12)]}@${users[below(15)]}`))
    for (const key of keys) {
      const [doc, user] = key.split('@')
      const n = below(3) ? below(50) : undefined
      const relationship = rel(`doc:${doc}#viewer@user:${user}${n === undefined ? '' : `[some:{"n":${n},"é":"😀"}]`}`)
      // Lists of other kinds come and go on the same resources.
      const other = rel(`doc:${doc}#other${below(3)}@user:u${below(2)}`)
      if (below(2)) graph.add(other, revision)
      else graph.delete(other, revision)
      // Long runs of deletes empty whole lists, and free their names.
      if (below(10) < (revision % 200 < 100 ? 1 : 10)) {
        graph.delete(relationship, revision)
        current.delete(key)
      } else {
        graph.add(relationship, revision)
        current.set(key, n)
      }
    }
    history.push([...current].map(([key, n]) => `${key} ${n}`).sort())
    if (below(10) === 0) {
      oldest += below(revision - oldest + 1)
      runToCompletion(graph.reclaimDeleted(oldest))
    }
    const at = oldest + below(revision - oldest + 1)
    expect(seenAt(at, docs, users)).toEqual([history[at], history[at], history[at]])
  }
})

test('memory stays flat under churn of ever new ids', () => {
  const { graph } = setUp()
  const sizes = times(30, (round) => {
    const batch = times(500, (n) =>
      rel(`doc:d${1000 + round}x${n}#viewer@user:u${1000 + round}x${n}[some:{"n":${round}}]`),
    )
    for (const relationship of batch) graph.add(relationship, 2 * round + 1)
    for (const relationship of batch) graph.delete(relationship, 2 * round + 2)
    runToCompletion(graph.reclaimDeleted(2 * round + 2))
    return [graph.records.end, graph.objects.usedBytes, graph.records.size, graph.objects.size]
  })
  expect(sizes.at(-1)).toEqual([sizes[0][0], sizes[0][1], 0, 0])
})

test('an edge vanishes at its instant, and reclaiming it uncovers no older version', () => {
  const { graph, seenAt } = setUp()
  graph.add(rel('doc:a#viewer@user:b'), 1)
  graph.add(rel('doc:a#viewer@user:b[expiration:1970-01-01T00:00:05Z]'), 2)
  const counts = (revision, nowMs) => seenAt(revision, ['a'], ['b'], nowMs).map((edges) => edges.length)
  expect([counts(2, 4999), counts(2, 5000)]).toEqual([
    [1, 1, 1],
    [0, 0, 0],
  ])
  runToCompletion(graph.reclaimExpired(() => 4999))
  expect(graph.records.size).toBe(2)
  runToCompletion(graph.reclaimExpired(() => 5000))
  expect([graph.records.size, counts(2, 5000), counts(1, 5000)]).toEqual([1, [0, 0, 0], [1, 1, 1]])
})

test('revisions can pass 32 bits', () => {
  let revision = 2 ** 40
  const { graph, seenAt } = setUp(revision)
  graph.add(rel('doc:a#viewer@user:kept'), revision)
  for (let round = 0; round < 6; round++) {
    revision += 2 ** 30 + 5
    graph.add(rel('doc:a#viewer@user:brief'), revision - 1)
    graph.delete(rel('doc:a#viewer@user:brief'), revision)
    runToCompletion(graph.reclaimDeleted(revision - 2))
    const seen = [2, 1, 0].map((back) => seenAt(revision - back, ['a'], ['kept', 'brief'])[0].length)
    expect(seen).toEqual([1, 2, 1])
  }
})

test('applying a revision twice leaves what applying it once does', () => {
  const { graph, seenAt } = setUp()
  graph.add(rel('doc:a#viewer@user:b[some:{"n":1}]'), 1)
  for (let attempt = 0; attempt < 2; attempt++) {
    graph.delete(rel('doc:a#viewer@user:b'), 2)
    graph.add(rel('doc:a#viewer@user:b[some:{"n":2}]'), 2)
  }
  expect([seenAt(1, ['a'], ['b']), seenAt(2, ['a'], ['b'])]).toEqual([
    times(3, () => ['a@b 1']),
    times(3, () => ['a@b 2']),
  ])
})
