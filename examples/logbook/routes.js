// The logbook's HTTP layer: it routes requests, validates their bodies, and turns errors into responses.

import { STATUS_CODES } from 'node:http'
import { ModelError } from '../support/model.js'
import { HttpError } from './logbook.js'

const MAX_BODY_BYTES = 256 * 1024
const MAX_QUERY_CHARACTERS = 1000
const ID = /^[\w-]{1,100}$/

const isObject = (value) => typeof value === 'object' && value !== null && !Array.isArray(value)
const isText = (value) => typeof value === 'string' && value.trim() !== ''
const isChatMessage = (message) =>
  ['user', 'assistant', 'system'].includes(message?.role) && typeof message.content === 'string'

function requireValid(condition, message) {
  if (!condition) throw new HttpError(400, message)
}

async function readJsonBody(request) {
  const chunks = []
  let bytes = 0
  for await (const chunk of request.iterator({ destroyOnReturn: false })) {
    bytes += chunk.length
    if (bytes > MAX_BODY_BYTES) throw new HttpError(413, `the body is larger than ${MAX_BODY_BYTES} bytes`)
    chunks.push(chunk)
  }
  try {
    return JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(Buffer.concat(chunks)))
  } catch {
    return undefined
  }
}

/** This example trusts the user id as sent. A real service would take the user from a session or a verified token. */
function requireUserId(request, body) {
  const userId = request.headers['x-user-id'] || body?.userId
  if (!userId) throw new HttpError(401, 'name the user in the header x-user-id')
  requireValid(typeof userId === 'string' && ID.test(userId), 'a user is 1 to 100 letters, digits, _ or -')
  return userId
}

function parseFields(body, requiredField) {
  requireValid(isObject(body), 'the body must be a JSON object in UTF-8')
  const { farmId, content, metadata = {}, query, conversationHistory = [] } = body
  requireValid(typeof farmId === 'string' && ID.test(farmId), 'farmId must be 1 to 100 letters, digits, _ or -')
  requireValid(isText(body[requiredField]), `${requiredField} must be text`)
  requireValid(isObject(metadata), 'metadata must be an object')
  requireValid(
    query === undefined || (isText(query) && query.length <= MAX_QUERY_CHARACTERS),
    `query must be text of at most ${MAX_QUERY_CHARACTERS} characters`,
  )
  requireValid(
    Array.isArray(conversationHistory) && conversationHistory.every(isChatMessage),
    'conversationHistory must be a list of { role, content }, with the role user, assistant or system',
  )
  const history = conversationHistory.map(({ role, content }) => ({ role, content }))
  return { farmId, content, metadata, query, conversationHistory: history }
}

async function route(logbook, request) {
  // Any web page could otherwise post to this port in a user's name.
  if (request.headers.origin) throw new HttpError(403, 'requests from web pages are refused')
  const line = `${request.method} ${request.url.split('?')[0]}`
  const [, queryId] = /^GET \/harvest_logbook\/query\/(query-\d{1,20})$/.exec(line) ?? []
  if (queryId) return logbook.results({ userId: requireUserId(request), queryId })
  const isStore = line === 'POST /harvest_logbook'
  if (!isStore && line !== 'POST /harvest_logbook/query') throw new HttpError(404, 'there is no such route')
  const body = await readJsonBody(request)
  const fields = { userId: requireUserId(request, body), ...parseFields(body, isStore ? 'content' : 'query') }
  return isStore ? logbook.store(fields) : logbook.query(fields)
}

function toHttpError(error) {
  if (error instanceof HttpError) return error
  console.error(error)
  return error instanceof ModelError ? new HttpError(502, error.message) : new HttpError(500, 'the request failed')
}

export const createHandler = (logbook) => async (request, response) => {
  const send = (status, body) =>
    response.writeHead(status, { 'content-type': 'application/json' }).end(`${JSON.stringify(body)}\n`)
  try {
    send(200, { success: true, ...(await route(logbook, request)) })
  } catch (error) {
    const { status, message } = toHttpError(error)
    request.resume()
    send(status, { error: STATUS_CODES[status], message })
  }
}
