// Serves a watch: opens it on the cluster, and streams the allowed events to the caller. The rules' checks and filters
// run again before each batch of events, and whenever change-notifier.ts reports that access may have changed.
//
// If a check no longer passes, the watch ends with an `ERROR` event of status 401. If a filter no longer passes an
// object, the watch goes on, and sends `DELETED` for it. watch-filter.ts lists what a filtered watch guarantees.

import { once } from 'node:events'
import type { IncomingMessage } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { Mutex } from '../../../model/concurrency/mutex.js'
import type { Authorizer } from '../authorization/authorizer.js'
import { type Cluster, readReply } from '../cluster.js'
import { fetchPages } from '../cluster-reads.js'
import type { Exchange } from '../exchange.js'
import { requestRowObjects } from '../filter/get.js'
import type { Format, Item, ObjectList, WatchCodec, WatchEvent } from '../formats/format.js'
import { createWatchCodec, detectFormat } from '../formats/index.js'
import { headersForCaller, headersForParsedReply } from '../request/headers.js'
import { buildUrl, isParamTrue, nameSelector, type RequestTarget } from '../request/target.js'
import { type Reply, StatusError, unfilterableError } from '../status.js'
import type { ChangeNotifier } from './change-notifier.js'
import type { ResumeGuard } from './resume-guard.js'
import type { VisibilityHistories } from './visibility-history.js'
import { OBJECT_EVENT_TYPES, WatchFilter } from './watch-filter.js'

const MIN_REFRESH_INTERVAL_MS = 50

export interface WatchDeps {
  readonly cluster: Cluster
  readonly changeNotifier: ChangeNotifier
  readonly histories: VisibilityHistories
  readonly resumeGuard: ResumeGuard
}

interface WatchHandler {
  /** Handles a chunk of the cluster's stream. Returns false if the stream has ended. */
  receive(chunk: Buffer): Promise<boolean>
  /** Authorizes the watch again after access may have changed. Returns false if it has to be called again. */
  refresh(): Promise<boolean>
}

/** Lists the objects that the watch covers, or only one of them, in the same format as the watch's events. */
function listScope(
  cluster: Cluster,
  { request, signal }: Exchange,
  target: RequestTarget,
  only?: Item,
): AsyncIterable<ObjectList> {
  const headers = headersForParsedReply(request)
  const accept = String(headers.accept ?? '*/*')
    .replace(/as=PartialObjectMetadata\b/g, '$&List')
    .replace(/; *stream=watch/g, '')
  const query = new URLSearchParams([...target.query].filter(([key]) => /Selector$|^includeObject$/.test(key)))
  if (only)
    query.set(
      'fieldSelector',
      [query.get('fieldSelector'), nameSelector(only.name, only.namespace)].filter(Boolean).join(),
    )
  return fetchPages(cluster, { path: target.path, query, headers: { ...headers, accept }, signal })
}

/**
 * Returns the version from which a client resumes, 0 for "from now", or undefined if it is sent all existing objects
 * first.
 */
function resumeVersion(query: URLSearchParams): number | undefined {
  const version = Number(query.get('resourceVersion')) || 0
  const sendsInitialEvents = query.has('sendInitialEvents') ? isParamTrue(query, 'sendInitialEvents') : version === 0
  return sendsInitialEvents ? undefined : version
}

/**
 * Feeds the cluster's stream to the handler, and refreshes the handler when access may have changed. The two never
 * overlap.
 */
async function pumpEvents(
  changeNotifier: ChangeNotifier,
  handler: WatchHandler,
  events: IncomingMessage,
): Promise<void> {
  const [mutex, ended] = [new Mutex(), new AbortController()]
  let [isStale, isRefreshing] = [true, false]
  async function refresh(): Promise<void> {
    isStale = false
    if (!ended.signal.aborted && !(await handler.refresh())) isStale = true
  }
  // The pause is four times as long as the refresh, so under constant writes a watch spends at most a fifth of its time
  // here.
  async function refreshWhileStale(): Promise<void> {
    isRefreshing = true
    while (isStale && !ended.signal.aborted) {
      const startedAt = performance.now()
      await mutex.runExclusive(refresh)
      await sleep(Math.max(MIN_REFRESH_INTERVAL_MS, 4 * (performance.now() - startedAt)))
    }
    isRefreshing = false
  }
  function onChange(): void {
    isStale = true
    if (!isRefreshing) refreshWhileStale().catch((error) => events.destroy(error))
  }
  changeNotifier.listen(onChange, ended.signal)
  onChange()
  try {
    for await (const chunk of events) if (!(await mutex.runExclusive(() => handler.receive(chunk)))) return
  } finally {
    ended.abort()
    // Waits for a refresh that is under way.
    await mutex.runExclusive(async () => {})
  }
}

/** Pairs the cluster's event stream with the caller's response, and writes events to the caller with backpressure. */
class WatchStream {
  readonly format: Format
  readonly codec: WatchCodec

  constructor(
    readonly source: IncomingMessage,
    readonly exchange: Exchange,
    private readonly omitsRowObjects: boolean,
  ) {
    if (source.statusCode !== 200) throw unfilterableError(`it has status ${source.statusCode}`)
    this.format = detectFormat(source.headers)
    this.codec = createWatchCodec(this.format)
  }

  sendHeaders(): void {
    const { response } = this.exchange
    if (!response.headersSent) response.writeHead(200, headersForCaller(this.source)).flushHeaders()
  }

  readonly send = async ({ type, object }: WatchEvent): Promise<void> => {
    const { response, signal } = this.exchange
    this.sendHeaders()
    const event = { type, object: this.omitsRowObjects ? this.format.withoutRowObjects(object) : object }
    if (!response.write(this.codec.encode(event))) await once(response, 'drain', { signal })
  }

  sendError({ status }: StatusError): Promise<void> {
    return this.send({ type: 'ERROR', object: this.format.encodeStatus(status) })
  }
}

/** Serves a watch whose rules have no filter. It forwards the events for as long as the checks pass. */
function streamWithChecks(
  { changeNotifier }: WatchDeps,
  stream: WatchStream,
  authorizer: Authorizer,
  { query }: RequestTarget,
): Promise<void> {
  const refresh = (): Promise<boolean> => authorizer.requireAll('checks').then(() => true)
  const isHistorical = Boolean(resumeVersion(query))
  async function isAllowed({ type, object }: WatchEvent): Promise<boolean> {
    if (!authorizer.mayHideItems || !OBJECT_EVENT_TYPES.includes(type)) return true
    const item = stream.format.parseItem(object)
    return item !== undefined && (await authorizer.allowsEach([item], isHistorical))[0]
  }
  async function receive(chunk: Buffer): Promise<boolean> {
    await refresh()
    for (const event of stream.codec.decode(chunk)) if (await isAllowed(event)) await stream.send(event)
    return true
  }
  stream.sendHeaders()
  return pumpEvents(changeNotifier, { receive, refresh }, stream.source)
}

async function streamWithFilters(
  deps: WatchDeps,
  stream: WatchStream,
  authorizer: Authorizer,
  target: RequestTarget,
): Promise<void> {
  const { cluster, changeNotifier, histories, resumeGuard } = deps
  const { format, codec, send, exchange } = stream
  const [version, history] = [resumeVersion(target.query), histories.historyFor(authorizer.inputs.user, target)]
  if (version && !history.hasSentVersion(version) && !resumeGuard.allowsResume(target, version))
    return stream.sendError(
      new StatusError(410, `access may have changed since resource version ${version}; list again`),
    )

  const allowsBookmarks = isParamTrue(target.query, 'allowWatchBookmarks')
  const filter = new WatchFilter(
    {
      authorizer,
      format,
      codec,
      history,
      send,
      allowsBookmarks,
      listScope: (only) => listScope(cluster, exchange, target, only),
    },
    allowsBookmarks && isParamTrue(target.query, 'sendInitialEvents'),
  )
  if (version !== undefined) await filter.resume(version)
  stream.sendHeaders()
  function refresh(): Promise<boolean> {
    histories.historyFor(authorizer.inputs.user, target, history)
    return filter.refresh()
  }
  const receive = (chunk: Buffer): Promise<boolean> => filter.receive(codec.decode(chunk))
  await pumpEvents(changeNotifier, { receive, refresh }, stream.source).finally(() => filter.end())
}

/**
 * If the cluster rejects the watch, returns that reply without sending anything. Otherwise it streams the watch to its
 * end.
 */
export async function serveWatch(
  deps: WatchDeps,
  exchange: Exchange,
  authorizer: Authorizer,
  target: RequestTarget,
): Promise<Reply | undefined> {
  const { request, response, signal } = exchange
  const omitsRowObjects = authorizer.mayHideItems && requestRowObjects(target.query)
  const url = buildUrl(target.path, target.query)
  const { reply } = await deps.cluster.stream({ method: 'GET', url, headers: headersForParsedReply(request), signal })
  if ((reply.statusCode ?? 0) >= 400) return readReply(reply)
  // The loop that reads the reply will see its error, but that loop may not have started yet.
  reply.on('error', () => {})
  let stream: WatchStream | undefined
  try {
    stream = new WatchStream(reply, exchange, omitsRowObjects)
    await (authorizer.hasFilters ? streamWithFilters : streamWithChecks)(deps, stream, authorizer, target)
  } catch (error) {
    // Once the stream has begun, a `StatusError` is sent as an event. Any other failure closes the connection, after
    // which a client resumes.
    if (!(error instanceof StatusError && response.headersSent)) throw error
    await stream?.sendError(error)
  } finally {
    reply.destroy()
  }
  response.end()
  return undefined
}
