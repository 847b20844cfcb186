// An application on SpiceDB's official Node client, which goes on writing and checking while its data moves.
import { setTimeout as sleep } from 'node:timers/promises'
import { status } from '@grpc/grpc-js'
import { onTestFinished } from 'vitest'
import { atLeast, connect, FULLY, item, updates } from '../../support/client.js'
import { relayTo } from '../../support/relay.js'

const WRITERS = 4
const DOCS_PER_WRITER = 50
const WRITE_EVERY_MS = 40
/** What a server that is stopping or starting may answer. */
const TRANSIENT_CODES = [status.UNAVAILABLE, status.CANCELLED, status.ABORTED, status.DEADLINE_EXCEEDED]

const portOf = ({ endpoint }) => Number(endpoint.split(':')[1])

/** The states through which each key goes in turn, with the answer that a check without context then gets. */
const STATES = [
  { suffix: () => '', answer: 'yes' },
  { suffix: (n) => `[on_site:{"floor":${n}}]`, answer: 'conditional' },
  { answer: 'no' },
  { suffix: () => '[expiration:2999-01-02T03:04:05.678Z]', answer: 'yes' },
  { answer: 'no' },
]

/**
 * Its writers overlap, and each has keys of its own, so what the server should hold is known. Every write is read back
 * with its token, and every write is preceded by a check with the token that the writer has stored.
 */
export async function startApplication(server) {
  const relay = await relayTo(portOf(server))
  const client = connect(relay.endpoint)
  const written = new Map()
  const errors = []
  let [writes, writing, paused, stopped] = [0, 0, false, false]
  const storedTokens = []

  async function retrying(call) {
    for (;;) {
      try {
        return await call()
      } catch (error) {
        if (stopped || !TRANSIENT_CODES.includes(error.code)) throw error
        await sleep(100)
      }
    }
  }

  async function expectAnswer(key, expected, token) {
    const query = key.replace('#viewer', '#view')
    const answer = await retrying(() => client.check(query, { consistency: token ? atLeast(token) : FULLY }))
    if (answer !== expected) errors.push(`${query} is ${answer}, not ${expected}`)
  }

  async function keepWriting(writer) {
    let last = { key: 'doc:none#viewer@user:ann', answer: 'no' }
    for (let n = 0; !stopped; await sleep(WRITE_EVERY_MS)) {
      await expectAnswer(last.key, last.answer, storedTokens[writer])
      if (paused) continue
      writing++
      // A key takes its next state at once, so that a change that is replayed out of order shows.
      const key = `doc:w${writer}-${Math.floor(n / 7) % DOCS_PER_WRITER}#viewer@user:ann`
      const { suffix, answer } = STATES[n++ % STATES.length]
      const line = suffix && key + suffix(n)
      const request = { updates: updates(line ?? key, line ? 'TOUCH' : 'DELETE') }
      storedTokens[writer] = (await retrying(() => client.call('WriteRelationships', request))).writtenAt
      written.set(key, line)
      last = { key, answer }
      writes++
      writing--
    }
  }

  const running = Promise.all(
    Array.from({ length: WRITERS }, (_, writer) => keepWriting(writer).catch((error) => errors.push(error.message))),
  )
  const stop = () => {
    stopped = true
    return running
  }
  onTestFinished(stop)

  return {
    client,
    errors,
    stop,
    relationships: () => [...written.values()].filter(Boolean),
    /** Waits until this many more writes have succeeded. */
    async write(count) {
      for (const goal = writes + count; writes < goal && errors.length === 0; ) await sleep(20)
    },
    /** Checks go on. */
    async pauseWrites() {
      paused = true
      while (writing > 0 && errors.length === 0) await sleep(5)
    },
    resumeWrites() {
      paused = false
    },
    pointAt(other) {
      relay.port = portOf(other)
      relay.cut()
    },
    /** Answers of every kind about the first documents and users, which no writer touches. */
    async answers() {
      const ask = (name, request) => retrying(() => client.call(name, { consistency: FULLY, ...request }))
      const answers = []
      for (let n = 0; n < 20; n++) {
        const { resource, subject, permission, context } = item(`doc:d${n}#view@user:u${n}`, { badge: n % 3 })
        const items = Array.from({ length: 20 }, (_, m) =>
          item(`doc:d${n}#view@user:u${n * 10 + m - (n && 10)}`, m % 2 ? { badge: m % 3 } : undefined),
        )
        const { pairs } = await ask('CheckBulkPermissions', { items })
        const resources = await ask('LookupResources', { resourceObjectType: 'doc', permission, subject, context })
        const subjects = await ask('LookupSubjects', { resource, permission, subjectObjectType: 'user' })
        answers.push({
          checks: pairs.map(({ response }) => response.item.permissionship),
          resources: [...new Set(resources.map((each) => `${each.resourceObjectId} ${each.permissionship}`))].sort(),
          subjects: subjects.map(({ subject }) => `${subject.subjectObjectId} ${subject.permissionship}`).sort(),
        })
      }
      return answers
    },
  }
}
