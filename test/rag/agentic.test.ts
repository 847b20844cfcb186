import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { DEPARTMENT_BY_USER, openCompany, readCorpus } from '../../examples/agentic-rag/company.js'
import { createAgent } from '../../examples/agentic-rag/graph.js'
import { modelFromEnv } from '../../examples/support/model.js'
import { closedAtEnd } from '../library/clients.js'
import { startModel } from './model-server.js'

const CORPUS = readCorpus()
const EXTRA_GRANTS = {
  alice: ['sales-guide-005', 'sales-proposal-001'],
  bob: ['engineering-architecture-001', 'engineering-guide-006'],
  hr_manager: [],
  finance_manager: ['hr-policy-001', 'hr-policy-002'],
}
const bodyOf = ({ text, metadata }) => text.slice(metadata.title.length + 2)

async function agentWith(model?) {
  const { db, index } = await openCompany(model)
  return { db: closedAtEnd(db), ...createAgent({ db, index, model }) }
}

test('the command answers for the four users, and says that it has no model', async () => {
  const env = { ...process.env, OPENAI_BASE_URL: '' }
  const { stdout } = await promisify(execFile)(process.execPath, ['examples/agentic-rag/main.js'], { env })
  expect(CORPUS).toHaveLength(50)
  expect([...stdout.matchAll(/may read (\d+)/g)].map(([, count]) => Number(count))).toEqual([22, 17, 15, 17])
  expect(stdout).toMatch(/^No model is configured/)
  expect(stdout.split('\n\n').map((part) => part.includes('132,000'))).toEqual([false, false, false, true, true])
})

test('whatever a user asks, the model is sent all of their documents and no text of any other', async () => {
  const server = await startModel()
  const { ask } = await agentWith(modelFromEnv(server.env))
  for (const [user, department] of Object.entries(DEPARTMENT_BY_USER)) {
    server.requests.length = 0
    const states = []
    for (const { text } of CORPUS) states.push(await ask(user, text.split(' ').toReversed().join(' '), 2))
    const seen = JSON.stringify([server.requests, states])
    const allowed = CORPUS.filter(
      ({ id, metadata }) => [department, 'public'].includes(metadata.department) || EXTRA_GRANTS[user].includes(id),
    )
    expect(CORPUS.filter((document) => seen.includes(bodyOf(document)))).toEqual(allowed)
    expect(CORPUS.filter(({ id }) => JSON.stringify(server.requests).includes(id))).toEqual(allowed)
  }
})

test('when all hits are denied, the query is rewritten and tried again', async () => {
  const server = await startModel(([{ content }]) => (content.includes('search query') ? 'paid holiday' : 'Done.'))
  const model = modelFromEnv(server.env)
  const { db, index } = await openCompany()
  const { ask, graph } = createAgent({ db: closedAtEnd(db), index, model })
  expect((await ask('bob', 'parental', 1)).answer).toMatch(/^No document that you may read.*withheld: 1/s)
  const again = await ask('bob', 'parental', 3)
  expect(again).toMatchObject({ attempt: 2, query: 'paid holiday', answer: expect.stringMatching(/^Done/) })
  const { edges } = await graph.getGraphAsync()
  expect(edges.filter(({ source }) => source === 'retrieve').map(({ target }) => target)).toEqual(['authorize'])
})

test('an outage shows nothing and says so; bad input is refused', async () => {
  const { db, ask } = await agentWith()
  await expect(ask('user:*', 'holidays')).rejects.toThrow('a user is 1 to 100')
  await expect(ask('bob', ' ')).rejects.toThrow('the question is empty')
  await db.close()
  expect(await ask('bob', 'holidays')).toMatchObject({
    answer: expect.stringMatching(/^Permissions could not be checked/),
    authorizedDocuments: [],
  })
})
