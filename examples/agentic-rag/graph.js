// The agent, as a LangGraph graph: retrieve → authorize → generate. If no document is allowed, it goes through `reason`
// and retrieves again. The only edge out of `retrieve` leads to `authorize`, so the check cannot be skipped.

import { Annotation, END, START, StateGraph } from '@langchain/langgraph'
import { createAuthorizationNode, createRagState } from 'clovedb/langchain'
import { createAuthorizer } from 'clovedb/rag'
import { answerFromPassages } from '../support/model.js'

const HITS_PER_ATTEMPT = 5
const MAX_QUESTION_CHARACTERS = 1000
const MAX_ATTEMPTS = 5

const State = createRagState({
  query: Annotation(),
  attempt: Annotation(),
  maxAttempts: Annotation(),
  failure: Annotation(),
  reasoning: Annotation({ reducer: (notes, more) => notes.concat(more), default: () => [] }),
})

export function createAgent({ db, index, model }) {
  const filter = createAuthorizationNode({ authorizer: createAuthorizer({ client: db, resourceIdKey: 'doc_id' }) })

  async function retrieve({ query, attempt }) {
    try {
      return { attempt: attempt + 1, retrievedDocuments: await index.search(query, HITS_PER_ATTEMPT * (attempt + 1)) }
    } catch (error) {
      return { attempt: attempt + 1, retrievedDocuments: [], failure: `The search failed: ${error.message}.` }
    }
  }

  async function authorize(state, config) {
    const update = await filter(state, config).catch((error) => ({
      authorizedDocuments: [],
      failure: `Permissions could not be checked, so nothing is shown: ${error.message}.`,
    }))
    // Clear the unfiltered list, so that neither later nodes nor the final state contain a denied document.
    return { ...update, retrievedDocuments: [] }
  }

  async function reason({ question, query, authResults }) {
    const outcome = `"${query}" found ${authResults.totalRetrieved} documents, and the user may read none`
    if (!model) return { reasoning: `${outcome}; looking further down the list.` }
    const reply = await model.chat([
      { role: 'system', content: 'Write a different search query for the question. Reply with the query alone.' },
      { role: 'user', content: `Question: ${question}\nThe query ${outcome}.` },
    ])
    const rewritten = reply.trim().slice(0, MAX_QUESTION_CHARACTERS) || query
    return { query: rewritten, reasoning: `${outcome}; trying "${rewritten}".` }
  }

  async function generate({ question, authorizedDocuments, authResults, failure }) {
    if (failure) return { answer: failure }
    const withheld = authResults.totalRetrieved - authResults.totalAuthorized
    const answer =
      authorizedDocuments.length > 0
        ? await answerFromPassages(model, question, authorizedDocuments)
        : 'No document that you may read answers this.'
    return { answer: withheld > 0 ? `${answer}\n(Documents withheld: ${withheld}.)` : answer }
  }

  const routeAfterAuthorize = ({ authorizedDocuments, attempt, maxAttempts, failure }) =>
    authorizedDocuments.length === 0 && attempt < maxAttempts && !failure ? 'reason' : 'generate'

  const graph = new StateGraph(State)
    .addNode('retrieve', retrieve)
    .addNode('authorize', authorize)
    .addNode('reason', reason)
    .addNode('generate', generate)
    .addEdge(START, 'retrieve')
    .addEdge('retrieve', 'authorize')
    .addConditionalEdges('authorize', routeAfterAuthorize, ['reason', 'generate'])
    .addEdge('reason', 'retrieve')
    .addEdge('generate', END)
    .compile()

  async function ask(subjectId, text, maxAttempts = 1) {
    const question = text.trim().slice(0, MAX_QUESTION_CHARACTERS)
    if (!question) throw new RangeError('the question is empty')
    if (!/^[\w-]{1,100}$/.test(subjectId)) throw new RangeError('a user is 1 to 100 letters, digits, `_` or `-`')
    if (!Number.isInteger(maxAttempts) || maxAttempts < 1 || maxAttempts > MAX_ATTEMPTS)
      throw new RangeError(`the attempts must be from 1 to ${MAX_ATTEMPTS}`)
    return graph.invoke({ subjectId, question, query: question, attempt: 0, maxAttempts })
  }

  return { graph, ask }
}
