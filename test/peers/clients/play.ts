// Plays steps against one server. A step is a call, as `runner.ts` describes it, with a `name` and any of:
//   key          another bearer token, or '' for none
//   paged        repeats the call with the last cursor until a page is empty, and joins the pages
//   background   lets the next steps start at once
//   eventually   repeats the call until it has the outcome in `gives`, for a read that SpiceDB may answer from the past
import { setTimeout as sleep } from 'node:timers/promises'
import { KEY } from '../../support/clove.js'
import { outcome } from './outcome.js'

const TIMEOUT_MS = 30_000
const MAX_PAGES = 100
const MAX_TRIES = 300
const MAX_DEADLINE_TRIES = 30

const TOKEN_FIELDS = ['writtenAt', 'deletedAt', 'checkedAt', 'readAt', 'lookedUpAt', 'expandedAt', 'changesThrough']

function referTo(results, text) {
  const [, kind, name] = /^\$(token|cursor) (.*)/.exec(text) ?? []
  if (!kind) return text
  const last = results.get(name)?.messages?.at(-1)
  const field = kind === 'cursor' ? 'afterResultCursor' : TOKEN_FIELDS.find((each) => last?.[each])
  // The call then fails, so that the transcript shows the earlier step's fault too.
  return last?.[field]?.token ?? `no ${kind} from ${name}`
}

async function readPages(send, call) {
  const all = { messages: [], pageSizes: [] }
  while (all.pageSizes.length < MAX_PAGES) {
    const optionalCursor = all.messages.at(-1)?.afterResultCursor
    const { messages, ...end } = await send({ ...call, requests: [{ ...call.requests[0], optionalCursor }] })
    all.messages.push(...messages)
    all.pageSizes.push(messages.length)
    if (messages.length === 0 || end.status) return { ...all, ...end }
  }
  throw new Error(`${call.method} gave more than ${MAX_PAGES} pages.`)
}

async function repeatUntil(gives, attempt) {
  for (let tries = 1; ; tries++) {
    const result = await attempt()
    if (outcome(result) === gives || tries === MAX_TRIES) return result
    await sleep(100)
  }
}

/**
 * At a deadline, SpiceDB's cancellation of the call races with the client's own timer, and the client reports whichever
 * comes first. This repeats a call that ended as CANCELLED, so that there is a whole DEADLINE_EXCEEDED to compare with.
 */
async function repeatWhileCancelled(attempt) {
  for (let tries = 1; ; tries++) {
    const result = await attempt()
    if (outcome(result) !== 'CANCELLED' || tries === MAX_DEADLINE_TRIES) return result
  }
}

/** Returns each step's result by its name. Only SpiceDB gets more than one try at a deadline. */
export async function play(steps, send, target, { isSpiceDB = false } = {}) {
  const results = new Map()
  const pending = []
  for (const { name, gives, key = KEY, paged, background, eventually, ...rest } of steps) {
    if (results.has(name)) throw new Error(`Two steps are named "${name}".`)
    const call = JSON.parse(
      JSON.stringify({ headers: {}, timeoutMs: TIMEOUT_MS, target: { ...target, key: key || undefined }, ...rest }),
      (field, value) => (field === 'token' ? referTo(results, value) : value),
    )
    const ask = () => (paged ? readPages(send, call) : send(call))
    const attempt = isSpiceDB && gives === 'DEADLINE_EXCEEDED' ? () => repeatWhileCancelled(ask) : ask
    const done = (eventually ? repeatUntil(gives, attempt) : attempt()).then((result) => results.set(name, result))
    if (background) pending.push(done)
    else await done
  }
  await Promise.all(pending)
  return results
}
