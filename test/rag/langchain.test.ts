import { Document } from '@langchain/core/documents'
import { BaseRetriever } from '@langchain/core/retrievers'
import { RunnableLambda } from '@langchain/core/runnables'
import { convertToOpenAITool } from '@langchain/core/utils/function_calling'
import { Annotation, MemorySaver, START, StateGraph } from '@langchain/langgraph'
import { expect, test } from 'vitest'
import {
  createAuthorizationFilter,
  createAuthorizationNode,
  createAuthorizedRetriever,
  createBulkPermissionTool,
  createPermissionTool,
  createRagState,
} from '../../src/integrations/langchain/index.js'
import { createAuthorizer } from '../../src/integrations/rag/index.js'
import { CLIENT_FACTORIES } from '../library/clients.js'
import { all } from '../support/engine.js'
import { times } from '../support/seeded.js'

const DOCUMENTS = times(30, (n) => new Document({ pageContent: `text-${n}.`, metadata: { resource_id: n } }))
const as = (subjectId) => ({ configurable: { subjectId } })

class SlowRetriever extends BaseRetriever {
  lc_namespace = ['test']
  calls = 0
  async _getRelevantDocuments() {
    await new Promise((resolve) => setTimeout(resolve, 10 - (this.calls++ % 10)))
    return DOCUMENTS
  }
}

/** User `uN` views page N; `u1` also wrote page 2. */
async function ownPages() {
  const client = await CLIENT_FACTORIES[0].openWith(
    ...times(30, (n) => `page:${n}#viewer@user:u${n}`),
    'page:2#author@user:u1',
  )
  return createAuthorizer({ client, resourceType: 'page' })
}

test('one chain serves many users at once, by the filter or by either retriever', async () => {
  const authorizer = await ownPages()
  const search = (_query, { limit, ids }) => DOCUMENTS.filter((_, n) => ids.includes(`${n}`)).slice(0, limit)
  const wrapping = createAuthorizedRetriever({ authorizer, retriever: new SlowRetriever() })
  const users = times(25, (n) => n + 5)
  for (const chain of [
    new SlowRetriever().pipe(createAuthorizationFilter({ authorizer })),
    wrapping,
    RunnableLambda.from((query) => query).pipe(wrapping),
    createAuthorizedRetriever({ authorizer, search, k: 2 }),
  ]) {
    const expected = users.map((n) => [DOCUMENTS[n]])
    expect(await Promise.all(users.map((n) => chain.invoke('q', as(`u${n}`))))).toEqual(expected)
    expect(
      await chain.batch(
        users.map(String),
        users.map((n) => as(`u${n}`)),
      ),
    ).toEqual(expected)
    await expect(chain.invoke('q')).rejects.toThrow('there is no subject')
  }
})

test("the run's subject overrides a component's own, and an undefined one is an error", async () => {
  const authorizer = await ownPages()
  const filter = createAuthorizationFilter({ authorizer, subject: 'u5', returnMetrics: true })
  expect(await filter.invoke({ docs: DOCUMENTS })).toMatchObject({ authorizedDocuments: [DOCUMENTS[5]] })
  const other = await filter.invoke({ documents: DOCUMENTS }, { configurable: { subject_id: 'u6' } })
  expect(other).toMatchObject({ authorizedDocuments: [DOCUMENTS[6]], totalRetrieved: 30 })
  await expect(filter.invoke(DOCUMENTS, as(undefined))).rejects.toThrow('there is no subject')
  await expect(filter.invoke({ pages: DOCUMENTS })).rejects.toThrow('documents must be an array')
  const retriever = createAuthorizedRetriever({ authorizer, retriever: new SlowRetriever(), subject: 'u5' })
  expect(await retriever.withSubject('u7').invoke('q')).toEqual([DOCUMENTS[7]])
  expect(await retriever.invoke('q')).toEqual([DOCUMENTS[5]])
})

const graphOfOne = (node, options?) =>
  new StateGraph(createRagState()).addNode('only', node).addEdge(START, 'only').compile(options)
const innerGraph = graphOfOne(() => ({ retrievedDocuments: DOCUMENTS }))

test.each([
  ['a retriever', { retriever: new SlowRetriever() }],
  ['a search that uses one', { search: (query) => new SlowRetriever().invoke(query) }],
  [
    'a graph',
    {
      retriever: RunnableLambda.from(
        async (question, config) => (await innerGraph.invoke({ question }, config)).retrievedDocuments,
      ),
    },
  ],
])('over %s, no event and no checkpoint holds denied text', async (_, source) => {
  const retriever = createAuthorizedRetriever({ authorizer: await ownPages(), ...source })
  const checkpointer = new MemorySaver()
  const graph = graphOfOne(async ({ question }) => ({ authorizedDocuments: await retriever.invoke(question) }), {
    checkpointer,
  })
  const config = { configurable: { subjectId: 'u9', thread_id: 't' }, version: 'v2' }
  for (const records of [
    () => retriever.streamEvents('q', config),
    () => graph.streamEvents({ question: 'q' }, config),
    () => graph.stream({ question: 'q' }, { configurable: config.configurable, subgraphs: true }),
    () => checkpointer.list({ configurable: { thread_id: 't' } }),
  ])
    expect(new Set(JSON.stringify(await all(await records())).match(/text-\d+/g))).toEqual(new Set(['text-9']))
})

test('the node reads and writes the state, under its own keys or renamed ones', async () => {
  const authorizer = await ownPages()
  const graphOf = (state, stateKeys?) =>
    new StateGraph(state)
      .addNode('auth', createAuthorizationNode({ authorizer, stateKeys }))
      .addEdge(START, 'auth')
      .compile()
  const graph = graphOf(createRagState({ extra: Annotation() }))
  const state = { subjectId: 'u1', retrievedDocuments: DOCUMENTS, extra: 1 }
  const result = await graph.invoke(state)
  expect(result).toMatchObject({
    authorizedDocuments: DOCUMENTS.slice(1, 3),
    authResults: { totalAuthorized: 2 },
    extra: 1,
  })
  expect(JSON.stringify(result.authResults)).not.toContain('text-')
  expect((await graph.invoke({ ...state, authConfig: { permission: 'edit' } })).authorizedDocuments).toEqual([
    DOCUMENTS[2],
  ])
  expect((await graph.invoke(state, as('u8'))).authorizedDocuments).toEqual([DOCUMENTS[8]])
  await expect(graph.invoke({ retrievedDocuments: DOCUMENTS })).rejects.toThrow('there is no subject')
  await expect(graph.invoke({ subjectId: 'u1' })).rejects.toThrow('no list of documents at `retrievedDocuments`')

  const renamed = graphOf(Annotation.Root({ hits: Annotation(), who: Annotation(), figures: Annotation() }), {
    documents: 'hits',
    authorizedDocuments: 'hits',
    subjectId: 'who',
    authResults: 'figures',
  })
  expect(await renamed.invoke({ hits: DOCUMENTS, who: 'u4' })).toMatchObject({ hits: [DOCUMENTS[4]], figures: {} })
})

test('the model cannot pick who it is, unless the host lets it', async () => {
  const authorizer = await ownPages()
  const tool = createPermissionTool({ authorizer, subject: 'u1', permissions: ['view', 'edit'] })
  expect(Object.keys(convertToOpenAITool(tool).function.parameters.properties)).toEqual(['resource_id', 'permission'])
  expect(await tool.invoke({ resource_id: '1' })).toBe('true')
  expect(await tool.invoke({ resource_id: '1', permission: 'edit' })).toBe('false')
  expect(await tool.invoke({ resource_id: '9', subject_id: 'u9', subjectId: 'u9' })).toBe('false')
  await expect(tool.invoke({ resource_id: '1', permission: 'banned' })).rejects.toThrow('did not match')

  const bulk = createBulkPermissionTool({ authorizer })
  const call = { type: 'tool_call', id: 'c', name: bulk.name, args: { resource_ids: ' 2, 9,1,,*, 2' } }
  expect((await bulk.invoke(call, as('u1'))).content).toBe('u1 can access: 2, 1')
  expect(await bulk.invoke(call.args, as('u3'))).toBe('u3 cannot access any of the requested resources')
  await expect(bulk.invoke({ ...call.args, subject_id: 'u9' })).rejects.toThrow('there is no subject')

  const open = createPermissionTool({ authorizer, subjectFromModel: true })
  expect(await open.invoke({ resource_id: '9', subject_id: 'u9' })).toBe('true')
})
