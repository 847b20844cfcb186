// Clove beside SpiceDB: first the same answers, then the time that each takes to give them.
import { deepStrictEqual, ok } from 'node:assert'
import { v1 } from '@authzed/authzed-node'
import { PostgresServer } from '../../test/support/postgres.js'
import { embedded, openWith } from '../embedded.js'
import { elapsedMs, formatDuration, formatNumber, msPerCall } from '../measure.js'
import { FULLY_CONSISTENT, queriesThrough, toMessages } from '../official-client.js'
import { KEY, newDatastore, startClove } from '../servers.js'
import { startSpiceDB } from '../spicedb.js'
import { chainWorkload, rolesWorkload, wideWorkload } from '../workloads/shapes.js'
import { sharingWorkload } from '../workloads/sharing.js'

const SIZE = 70_000
const QUERIES = 400_000

/** Times both sides on the same queries. */
async function compare(report, name, target, ours, theirs, queries) {
  const ask = (side) => (n) => side(queries[n % queries.length])
  const [cloveMs, peerMs] = [await msPerCall(2000, ask(ours)), await msPerCall(2500, ask(theirs))]
  report({ name, clove: formatDuration(cloveMs), other: formatDuration(peerMs), speedUp: peerMs / cloveMs, target })
}

/** Random queries are mostly answered no, so a second set is made of subjects that Clove says yes to. */
async function requireSameChecks(ours, theirs, workload) {
  const queries = workload.queries(20_000, 3)
  const granted = []
  for (const query of queries) if (granted.length < 15 && (await ours.check(query))) granted.push(query)
  ok(granted.length > 0)
  for (const query of [...queries.slice(0, 15), ...granted])
    deepStrictEqual(await ours.check(query), await theirs.check(query))
}

async function sharing(postgres, report) {
  const workload = sharingWorkload(SIZE)
  const messages = [...workload.batches(1000)].map(toMessages)
  const peer = await startSpiceDB(postgres, workload.schema)
  let written
  const peerWriteMs = await elapsedMs(async () => {
    for (const batch of messages) {
      const updates = batch.map((relationship) => ({ operation: v1.RelationshipUpdate_Operation.CREATE, relationship }))
      written = await peer.client.writeRelationships({ updates, optionalPreconditions: [] })
    }
  })
  await peer.analyze()

  const server = await startClove(newDatastore())
  const client = v1.NewClient(KEY, server.endpoint, v1.ClientSecurity.INSECURE_PLAINTEXT_CREDENTIALS)
  await client.promises.writeSchema({ schema: workload.schema })
  const importMs = await elapsedMs(
    () =>
      new Promise((resolve, reject) => {
        const stream = client.importBulkRelationships((error) => (error ? reject(error) : resolve()))
        for (const relationships of messages) stream.write({ relationships })
        stream.end()
      }),
  )
  const rate = (ms) => `${formatNumber((SIZE * 1000) / ms)}/s`
  report({
    name: 'Durable import over gRPC (SpiceDB: batched writes)',
    clove: rate(importMs),
    other: rate(peerWriteMs),
    speedUp: peerWriteMs / importMs,
    target: 8,
  })

  const db = await openWith(workload)
  const [ours, remote] = [embedded(db), queriesThrough(client.promises)]
  const theirs = queriesThrough(peer.client, {
    requirement: { oneofKind: 'atLeastAsFresh', atLeastAsFresh: written.writtenAt },
  })
  await requireSameChecks(ours, theirs, workload)
  const samples = workload.queries(1000, 4)
  deepStrictEqual(await remote.bulk(samples), await theirs.bulk(samples))
  for (const query of samples.slice(0, 5)) {
    const resources = await theirs.resources(query)
    deepStrictEqual([await ours.resources(query), await remote.resources(query)], [resources, resources])
    deepStrictEqual(await ours.subjects(query), await theirs.subjects(query))
  }

  const queries = workload.queries(QUERIES)
  // One subject for each hundred, as when a page of results is filtered. That is SpiceDB's best case, by far.
  const hundreds = Array.from({ length: QUERIES / 100 }, (_, n) =>
    queries.slice(n * 100, n * 100 + 100).map((query) => ({ ...query, subject: queries[n].subject })),
  )
  await compare(report, 'Embedded check', 1000, ours.check, theirs.check, queries)
  await compare(report, 'Embedded lookup of resources', 100, ours.resources, theirs.resources, queries)
  await compare(report, 'Embedded lookup of subjects', 100, ours.subjects, theirs.subjects, queries)
  await compare(report, 'Official client: check', undefined, remote.check, theirs.check, queries)
  await compare(report, 'Official client: bulk check of 100', 10, remote.bulk, theirs.bulk, hundreds)
  await compare(report, 'Official client: lookup of resources', 10, remote.resources, theirs.resources, queries)
  client.close()
  await Promise.all([db.close(), server.stop()])
}

async function otherShape(postgres, report, workload) {
  const name = `Embedded check: ${workload.name.toLowerCase()}`
  const db = await openWith(workload)
  const peer = await startSpiceDB(postgres, workload.schema, workload.batches(50_000))
  await peer.analyze()
  const [ours, theirs] = [embedded(db), queriesThrough(peer.client, FULLY_CONSISTENT)]
  const queries = workload.queries(QUERIES)
  const refusal = await theirs.check(queries[0]).then(
    () => undefined,
    (error) => error,
  )
  if (refusal && !/max depth/.test(refusal.message)) throw refusal
  if (refusal)
    report({
      name,
      clove: formatDuration(await msPerCall(2000, (n) => ours.check(queries[n % QUERIES]))),
      other: 'Refused: too deep',
      speedUp: undefined,
    })
  else {
    await requireSameChecks(ours, theirs, workload)
    await compare(report, name, undefined, ours.check, theirs.check, queries)
  }
  await db.close()
}

async function onPostgres(work) {
  const postgres = await PostgresServer.create({ durable: true })
  await work(postgres).finally(() => postgres.remove())
}

export const peer = (report) => onPostgres((postgres) => sharing(postgres, report))

export const shapes = (report) =>
  onPostgres(async (postgres) => {
    for (const workload of [
      sharingWorkload(SIZE, { caveats: true }),
      rolesWorkload(),
      chainWorkload(),
      wideWorkload(),
    ]) {
      await otherShape(postgres, report, workload)
    }
  })
