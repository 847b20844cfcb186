// Streams a watch. Its checks and filters are made again before each event, and whenever relationships change.
import { once } from 'node:events'
import type { IncomingMessage } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { Turns } from '../../../model/concurrency/mutex.js'
import { type Cluster, wholeOf } from '../cluster.js'
import type { Exchange } from '../exchange.js'
import type { Format, Item, List, WatchCodec, WatchEvent } from '../formats/format.js'
import { formatOf, watchCodecFor } from '../formats/index.js'
import { pagesOf } from '../cluster-reads.js'
import { headersForCaller, headersForReading } from '../request/headers.js'
import { isOn, selectorOf, type Target, urlOf } from '../request/target.js'
import { type Reply, StatusError, unfilterable } from '../status.js'
import type { Access } from '../authorization/authorizer.js'
import type { Changes } from './change-notifier.js'
import { askForRowObjects } from '../filter/get.js'
import type { ResumeGuard } from './resume-guard.js'
import type { ViewHistories } from './visibility-history.js'
import { CHANGES, WatchView } from './watch-filter.js'

const MIN_PAUSE_MS = 50

export interface WatchParts {
  readonly cluster: Cluster
  readonly changes: Changes
  readonly histories: ViewHistories
  readonly resumeGuard: ResumeGuard
}

interface View {
  /** False if the stream has ended. */
  receive(chunk: Buffer): Promise<boolean>
  /** False if it has to be called again. */
  refresh(): Promise<boolean>
}

/** Lists what the watch covers, or one object of that, in the format of its events. */
function listScope(cluster: Cluster, { request, signal }: Exchange, target: Target, only?: Item): AsyncIterable<List> {
  const headers = headersForReading(request)
  const accept = String(headers.accept ?? '*/*')
    .replace(/as=PartialObjectMetadata\b/g, '$&List')
    .replace(/; *stream=watch/g, '')
  const query = new URLSearchParams([...target.query].filter(([key]) => /Selector$|^includeObject$/.test(key)))
  if (only)
    query.set(
      'fieldSelector',
      [query.get('fieldSelector'), selectorOf(only.name, only.namespace)].filter(Boolean).join(),
    )
  return pagesOf(cluster, { path: target.path, query, headers: { ...headers, accept }, signal })
}

/** The version that a client with a list resumes from, 0 for "now", or undefined if it is sent all objects first. */
function resumedFrom(query: URLSearchParams): number | undefined {
  const version = Number(query.get('resourceVersion')) || 0
  const getsAll = query.has('sendInitialEvents') ? isOn(query, 'sendInitialEvents') : version === 0
  return getsAll ? undefined : version
}

async function follow(changes: Changes, view: View, events: IncomingMessage): Promise<void> {
  const [turns, ended] = [new Turns(), new AbortController()]
  let [isStale, isRefreshing] = [true, false]
  async function refresh(): Promise<void> {
    isStale = false
    if (!ended.signal.aborted && !(await view.refresh())) isStale = true
  }
  // Under a stream of writes, a watch spends at most a fifth of the time on them.
  async function keepFresh(): Promise<void> {
    isRefreshing = true
    while (isStale && !ended.signal.aborted) {
      const startedAt = performance.now()
      await turns.take(refresh)
      await sleep(Math.max(MIN_PAUSE_MS, 4 * (performance.now() - startedAt)))
    }
    isRefreshing = false
  }
  function onChange(): void {
    isStale = true
    if (!isRefreshing) keepFresh().catch((error) => events.destroy(error))
  }
  changes.listen(onChange, ended.signal)
  onChange()
  try {
    for await (const chunk of events) if (!(await turns.take(() => view.receive(chunk)))) return
  } finally {
    ended.abort()
    // Waits for a refresh that is under way.
    await turns.take(async () => {})
  }
}

/** The cluster's stream of events, and the caller's. */
class Stream {
  readonly format: Format
  readonly codec: WatchCodec

  constructor(
    readonly source: IncomingMessage,
    readonly exchange: Exchange,
    private readonly omitsRowObjects: boolean,
  ) {
    if (source.statusCode !== 200) throw unfilterable(`it has status ${source.statusCode}`)
    this.format = formatOf(source.headers)
    this.codec = watchCodecFor(this.format)
  }

  begin(): void {
    const { response } = this.exchange
    if (!response.headersSent) response.writeHead(200, headersForCaller(this.source)).flushHeaders()
  }

  readonly send = async ({ type, object }: WatchEvent): Promise<void> => {
    const { response, signal } = this.exchange
    this.begin()
    const event = { type, object: this.omitsRowObjects ? this.format.withoutRowObjects(object) : object }
    if (!response.write(this.codec.encode(event))) await once(response, 'drain', { signal })
  }

  sendError({ status }: StatusError): Promise<void> {
    return this.send({ type: 'ERROR', object: this.format.encodeStatus(status) })
  }
}

/** Passes on the events for as long as the checks hold. */
function followChecked({ changes }: WatchParts, stream: Stream, access: Access, { query }: Target): Promise<void> {
  const refresh = (): Promise<boolean> => access.require('checks').then(() => true)
  const isFromPast = Boolean(resumedFrom(query))
  async function isAllowed({ type, object }: WatchEvent): Promise<boolean> {
    if (!access.judgesItems || !CHANGES.includes(type)) return true
    const item = stream.format.itemOf(object)
    return item !== undefined && (await access.allows([item], isFromPast))[0]
  }
  async function receive(chunk: Buffer): Promise<boolean> {
    await refresh()
    for (const event of stream.codec.decode(chunk)) if (await isAllowed(event)) await stream.send(event)
    return true
  }
  stream.begin()
  return follow(changes, { receive, refresh }, stream.source)
}

async function followFiltered(parts: WatchParts, stream: Stream, access: Access, target: Target): Promise<void> {
  const { cluster, changes, histories, resumeGuard } = parts
  const { format, codec, send, exchange } = stream
  const [version, history] = [resumedFrom(target.query), histories.of(access.inputs.user, target)]
  if (version && !history.covers(version) && !resumeGuard.allows(target, version))
    return stream.sendError(
      new StatusError(410, `access may have changed since resource version ${version}; list again`),
    )

  const allowsBookmarks = isOn(target.query, 'allowWatchBookmarks')
  const view = new WatchView(
    {
      access,
      format,
      codec,
      history,
      send,
      allowsBookmarks,
      listScope: (only) => listScope(cluster, exchange, target, only),
    },
    allowsBookmarks && isOn(target.query, 'sendInitialEvents'),
  )
  if (version !== undefined) await view.resume(version)
  stream.begin()
  function refresh(): Promise<boolean> {
    histories.of(access.inputs.user, target, history)
    return view.refresh()
  }
  const receive = (chunk: Buffer): Promise<boolean> => view.receive(codec.decode(chunk))
  await follow(changes, { receive, refresh }, stream.source).finally(() => view.end())
}

/** If the cluster refuses the watch, gives that reply, and has sent nothing. */
export async function serveWatch(
  parts: WatchParts,
  exchange: Exchange,
  access: Access,
  target: Target,
): Promise<Reply | undefined> {
  const { request, response, signal } = exchange
  const omitsRowObjects = access.judgesItems && askForRowObjects(target.query)
  const url = urlOf(target.path, target.query)
  const { reply } = await parts.cluster.stream({ method: 'GET', url, headers: headersForReading(request), signal })
  if ((reply.statusCode ?? 0) >= 400) return wholeOf(reply)
  // Heard by the loop that reads it, which may not have begun.
  reply.on('error', () => {})
  let stream: Stream | undefined
  try {
    stream = new Stream(reply, exchange, omitsRowObjects)
    await (access.filters ? followFiltered : followChecked)(parts, stream, access, target)
  } catch (error) {
    // Any other failure cuts the connection, after which a client resumes.
    if (!(error instanceof StatusError && response.headersSent)) throw error
    await stream?.sendError(error)
  } finally {
    reply.destroy()
  }
  response.end()
  return undefined
}
