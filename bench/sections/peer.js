// Clove beside SpiceDB: first the same answers, then the time that each takes to give them.
import { deepStrictEqual, ok } from 'node:assert'
import { v1 } from '@authzed/authzed-node'
import { PostgresServer } from '../../test/support/postgres.js'
import { embedded, openWith } from '../embedded.js'
import { duration, elapsedMs, msEach, number } from '../measure.js'
import { asking, FULLY_CONSISTENT, toMessages } from '../official-client.js'
import { startPeer } from '../spicedb.js'
import { KEY, newDatastore, startClove } from '../servers.js'
import { chainWorkload, rolesWorkload, wideWorkload } from '../workloads/shapes.js'
import { sharingWorkload } from '../workloads/sharing.js'

const SIZE = 70_000
const QUESTIONS = 400_000

/** Times both sides on questions that neither has seen. */
async function compare(report, name, target, ours, theirs, questions) {
  const ask = (side) => (n) => side(questions[n % questions.length])
  const [cloveMs, peerMs] = [await msEach(2000, ask(ours)), await msEach(2500, ask(theirs))]
  report({ name, clove: duration(cloveMs), other: duration(peerMs), speedUp: peerMs / cloveMs, target })
}

/** Random questions are mostly answered no, so a second set is made of subjects that Clove says yes to. */
async function requireSameChecks(ours, theirs, workload) {
  const questions = workload.questions(20_000, 3)
  const granted = []
  for (const question of questions) if (granted.length < 15 && (await ours.check(question))) granted.push(question)
  ok(granted.length > 0)
  for (const question of [...questions.slice(0, 15), ...granted])
    deepStrictEqual(await ours.check(question), await theirs.check(question))
}

async function sharing(postgres, report) {
  const workload = sharingWorkload(SIZE)
  const messages = [...workload.batches(1000)].map(toMessages)
  const peer = await startPeer(postgres, workload.schema)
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
  const rate = (ms) => `${number((SIZE * 1000) / ms)}/s`
  report({
    name: 'Durable import over gRPC, beside its writes',
    clove: rate(importMs),
    other: rate(peerWriteMs),
    speedUp: peerWriteMs / importMs,
    target: 8,
  })

  const db = await openWith(workload)
  const [ours, remote] = [embedded(db), asking(client.promises)]
  const theirs = asking(peer.client, {
    requirement: { oneofKind: 'atLeastAsFresh', atLeastAsFresh: written.writtenAt },
  })
  await requireSameChecks(ours, theirs, workload)
  const samples = workload.questions(1000, 4)
  deepStrictEqual(await remote.bulk(samples), await theirs.bulk(samples))
  for (const question of samples.slice(0, 5)) {
    const resources = await theirs.resources(question)
    deepStrictEqual([await ours.resources(question), await remote.resources(question)], [resources, resources])
    deepStrictEqual(await ours.subjects(question), await theirs.subjects(question))
  }

  const questions = workload.questions(QUESTIONS)
  // One subject for each hundred, as when a page of results is filtered. That is SpiceDB's best case, by far.
  const hundreds = Array.from({ length: QUESTIONS / 100 }, (_, n) =>
    questions.slice(n * 100, n * 100 + 100).map((question) => ({ ...question, subject: questions[n].subject })),
  )
  await compare(report, 'Embedded check', 1000, ours.check, theirs.check, questions)
  await compare(report, 'Embedded listing of resources', 100, ours.resources, theirs.resources, questions)
  await compare(report, 'Embedded listing of subjects', 100, ours.subjects, theirs.subjects, questions)
  await compare(report, 'Official client: check', undefined, remote.check, theirs.check, questions)
  await compare(report, 'Official client: bulk check of 100', 10, remote.bulk, theirs.bulk, hundreds)
  await compare(report, 'Official client: listing of resources', 10, remote.resources, theirs.resources, questions)
  client.close()
  await Promise.all([db.close(), server.stop()])
}

async function otherShape(postgres, report, workload) {
  const name = `Embedded check: ${workload.name.toLowerCase()}`
  const db = await openWith(workload)
  const peer = await startPeer(postgres, workload.schema, workload.batches(50_000))
  await peer.analyze()
  const [ours, theirs] = [embedded(db), asking(peer.client, FULLY_CONSISTENT)]
  const questions = workload.questions(QUESTIONS)
  const refusal = await theirs.check(questions[0]).then(
    () => undefined,
    (error) => error,
  )
  if (refusal && !/max depth/.test(refusal.message)) throw refusal
  if (refusal)
    report({
      name,
      clove: duration(await msEach(2000, (n) => ours.check(questions[n % QUESTIONS]))),
      other: 'Refused: too deep',
      speedUp: undefined,
    })
  else {
    await requireSameChecks(ours, theirs, workload)
    await compare(report, name, undefined, ours.check, theirs.check, questions)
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
