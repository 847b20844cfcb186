// The logbook's three operations: store an entry, answer a query, and fetch an earlier answer. Each starts by checking
// a permission.

import { ref } from 'clovedb'
import { createAuthorizer } from 'clovedb/rag'
import { answerFromPassages } from '../support/model.js'
import { appendAudit } from './audit.js'

const MAX_SOURCES = 5

/** An error whose status and message are sent to the caller. */
export class HttpError extends Error {
  constructor(status, message) {
    super(message)
    this.status = status
  }
}

export function createLogbook({ db, records, model, auditPath }) {
  const entries = createAuthorizer({ client: db, resourceType: 'harvest_entry', resourceIdKey: 'originalId' })

  async function requirePermission(userId, permission, resource) {
    if (await db.can(resource, permission, ref('user', userId))) return
    throw new HttpError(403, `${userId} does not have the permission ${permission} on ${resource}`)
  }

  async function query({ userId, farmId, query, conversationHistory }) {
    const farm = ref('farm', farmId)
    await requirePermission(userId, 'query', farm)
    const search = ({ limit }) => records.search(farmId, query, limit)
    const { authorizedDocuments: chunks } = await entries.retrieve(search, userId, { k: MAX_SOURCES, strategy: 'post' })
    const answer =
      chunks.length > 0
        ? await answerFromPassages(model, query, chunks, conversationHistory)
        : "Nothing in this farm's logbook matches."
    const sources = chunks.map(({ score, text }) => `[${score.toFixed(2)}] ${[...text].slice(0, 100).join('')}...`)
    const queryId = records.newId('query')
    const result = { queryId, answer, sources, chunkIds: chunks.map(({ id }) => id) }
    records.addAnswer({ id: queryId, result })
    const session = ref('query_session', queryId)
    await db.write({ create: [`${session}#farm@${farm}`, `${session}#user@${ref('user', userId)}`] })
    appendAudit(auditPath, { query, answer, sources })
    return result
  }

  async function store(request) {
    const { userId, farmId, content, metadata } = request
    const farm = ref('farm', farmId)
    await requirePermission(userId, 'edit', farm)
    const id = records.newId('harvest')
    // The entry is saved first, which reserves its id. Nobody can see it until its relationships are written.
    await records.addEntry({ id, content, metadata, farmId, userId, timestamp: new Date().toISOString() })
    const entry = ref('harvest_entry', id)
    await db.write({ create: [`${entry}#farm@${farm}`, `${entry}#creator@${ref('user', userId)}`] })
    const stored = { message: 'The entry is stored.', entryId: id }
    if (request.query === undefined) return stored
    // The entry is stored by now. If the query's error failed the request, the caller would send the entry again.
    return { ...stored, ...(await query(request).catch((error) => ({ queryError: error.message }))) }
  }

  async function results({ userId, queryId }) {
    await requirePermission(userId, 'view_results', ref('query_session', queryId))
    return records.find(queryId).result
  }

  return { store, query, results }
}
