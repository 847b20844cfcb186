// The cluster's half of a dual write: the read in step 3, and all of step 5, of the protocol in dual-writer.ts.

import type { JsonObject } from '../../../model/json.js'
import { backOff } from '../backoff.js'
import { NoReplyError } from '../cluster.js'
import {
  type ClusterSender,
  type FetchResult,
  fetchObject,
  isObjectNotFound,
  METADATA_LIST_HEADERS,
  PROXY_HEADERS,
} from '../cluster-reads.js'
import type { Item } from '../formats/format.js'
import { detectFormat } from '../formats/index.js'
import { isDeletion } from '../lifetime/ownership.js'
import { parseBody } from '../request/body.js'
import { ClusterError, isSuccess, jsonReply, type Reply, StatusError } from '../status.js'
import { fieldManagerName, isCreatedBy, reflectsBody } from './evidence.js'
import { type PlannedRequest, sendsCreate, type WritePlan } from './write-plan.js'

const MAX_RESENDS = 5
const DELETED_REPLY = jsonReply(200, { kind: 'Status', apiVersion: 'v1', metadata: {}, status: 'Success' })

/** The object's state just before the write. It is stored in the journal, so its field names must not change. */
export interface PriorState {
  readonly uid: string
  readonly isTerminating: boolean
  readonly version?: number
}

export interface WriteOutcome {
  readonly tookEffect: boolean
  readonly reply: Reply
  /** The uid of the object that a create has made. */
  readonly uid?: string
}

/** Repeats some work until it succeeds. */
export type Retry = <T>(work: () => Promise<T>) => Promise<T>

/** Returns the time on the cluster's own clock, from the Date header of a reply. */
const clusterTimeMs = ({ headers }: Reply): number | undefined => Date.parse(String(headers?.date)) || undefined

/**
 * Sends a caller's write to the cluster, with its body unchanged, and determines whether it took effect.
 *
 * If a reply is lost, it reads the object and looks for evidence of the write (evidence.ts). A request that may have
 * arrived is sent again only if that cannot apply it twice.
 */
export class ClusterWrite {
  private readonly name: string

  /**
   * `sentAt` is the earliest time at which the request can have been sent: the cluster's clock, in milliseconds, at
   * the read of the object that came just before. The journal keeps only the time of the first read.
   */
  constructor(
    private readonly cluster: ClusterSender,
    private readonly plan: WritePlan,
    private readonly signal: AbortSignal,
    public sentAt?: number,
  ) {
    this.name = decodeURIComponent(plan.objectPath.slice(plan.objectPath.lastIndexOf('/') + 1))
  }

  /** Returns null if the object does not exist. */
  async readPriorState(): Promise<PriorState | null> {
    const { item, reply } = await fetchObject(this.cluster, this.plan.objectPath, this.signal)
    this.sentAt = clusterTimeMs(reply)
    if (item) return { uid: item.uid, version: item.version, isTerminating: Boolean(item.metadata().deletionTimestamp) }
    if (reply.status === 404 && !isObjectNotFound(reply, this.name)) await this.requireValidPath()
    return null
  }

  /**
   * Returns the cluster's own error for creating an object that exists. It uses a dry run, which creates nothing even
   * if the object has just been deleted.
   */
  async alreadyExistsReply(request: PlannedRequest): Promise<Reply> {
    const reply = await this.send({
      ...request,
      url: `${request.url}${request.url.includes('?') ? '&' : '?'}dryRun=All`,
    })
    if (reply.status >= 400) return reply
    return new StatusError(409, 'the object already exists', undefined, { reason: 'AlreadyExists' }).reply
  }

  /** `mayHaveBeenSent` is true after a restart, when the proxy may have sent the request before it stopped. */
  async execute(
    request: PlannedRequest,
    before: PriorState | null,
    mayHaveBeenSent: boolean,
    retry: Retry,
  ): Promise<WriteOutcome> {
    let reply = new NoReplyError('the proxy was restarted', true).reply
    let isInDoubt = mayHaveBeenSent
    for (let attempt = 0; ; attempt++) {
      if (isInDoubt) {
        const current = await retry(() => this.readObject())
        const outcome = this.inferOutcome(current, request, before)
        if (outcome || !this.canResend(current, before)) return outcome ?? { tookEffect: false, reply }
        this.sentAt = clusterTimeMs(current.reply)
      }
      if (attempt > MAX_RESENDS) return { tookEffect: false, reply }
      if (attempt > 0) await backOff(attempt - 1, this.signal)
      try {
        reply = await this.send(request)
      } catch (error) {
        this.signal.throwIfAborted()
        if (!(error instanceof StatusError)) throw error
        reply = error.reply
        isInDoubt ||= !(error instanceof NoReplyError) || error.mayHaveArrived
        continue
      }
      if (isSuccess(reply.status)) return this.outcomeFromSuccess(reply, request, retry)
      // The cluster can report a timeout or a storage failure after it has made the write. For a create, only a timeout
      // is investigated. A caller can provoke other errors at will, and might then be credited with an object that
      // someone else created.
      const mayFollowWrite = reply.status === 504 || (reply.status >= 500 && !sendsCreate(this.plan))
      const inferred =
        (isInDoubt || mayFollowWrite) && this.inferOutcome(await retry(() => this.readObject()), request, before)
      if (inferred) return isInDoubt ? inferred : { ...inferred, reply }
      return { tookEffect: this.plan.verb === 'delete' && reply.status === 404, reply }
    }
  }

  private send(request: PlannedRequest): Promise<Reply> {
    return this.cluster.send({ ...request, body: Buffer.from(this.plan.body.base64, 'base64'), signal: this.signal })
  }

  private readObject(): Promise<FetchResult> {
    return fetchObject(this.cluster, this.plan.objectPath, this.signal, PROXY_HEADERS)
  }

  private async outcomeFromSuccess(reply: Reply, { method }: PlannedRequest, retry: Retry): Promise<WriteOutcome> {
    if (!sendsCreate(this.plan)) return { tookEffect: true, reply }
    // An apply that does not answer 201 has changed an object that someone else had just created.
    if (method !== 'POST' && reply.status !== 201)
      return { tookEffect: false, reply: new StatusError(409, 'the object was created by another request').reply }
    const item = tryParseItem(reply) ?? (await retry(() => this.readObject())).item
    // A webhook can change the name. The relationships then name a different object, and have to be rolled back.
    return { tookEffect: item?.name === this.name, reply, uid: item?.uid }
  }

  /**
   * Returns the outcome if the object shows that the request took effect, and otherwise undefined.
   *
   * - After a delete, the object must be gone, replaced or newly terminating.
   * - After a create, it must reflect the body, and have the request's field manager and a fitting creation time.
   * - After an update or a patch, it must reflect the body, and have the same uid and a new version.
   * - A request for a subresource, other than an eviction, never counts as shown.
   */
  private inferOutcome(
    { item, reply }: FetchResult,
    request: PlannedRequest,
    before: PriorState | null,
  ): WriteOutcome | undefined {
    const { plan } = this
    if (isDeletion(plan)) {
      const stillExists =
        item && item.uid === before?.uid && (before.isTerminating || !item.metadata().deletionTimestamp)
      return before && !stillExists ? { tookEffect: true, reply: DELETED_REPLY } : undefined
    }
    if (!item || plan.subresource) return undefined
    const stored: JsonObject = JSON.parse(reply.body.toString())
    const { value } = parseBody(Buffer.from(plan.body.base64, 'base64'), request.headers['content-type'], plan)
    const isOurs = before
      ? item.uid === before.uid && item.version !== before.version
      : isCreatedBy(stored, fieldManagerName(request.url, request.headers['user-agent']), this.sentAt)
    if (!isOurs || !reflectsBody(stored, value, plan.verb === 'patch')) return undefined
    return { tookEffect: true, reply: { ...reply, status: before ? 200 : 201 }, uid: item.uid }
  }

  /**
   * A request is resent only under the lock, and only if the object is unchanged, so that no patch is applied twice.
   */
  private canResend({ item }: FetchResult, before: PriorState | null): boolean {
    if (!this.plan.pessimistic || this.plan.subresource || item?.uid !== before?.uid) return false
    return this.plan.verb === 'delete' || item?.version === (before?.version ?? item?.version)
  }

  /**
   * Throws if the object's collection does not exist. A path of the wrong scope gives 404 too, although the object may
   * exist under the right path and have the same relationships.
   */
  private async requireValidPath(): Promise<void> {
    const url = `${this.plan.objectPath.slice(0, this.plan.objectPath.lastIndexOf('/'))}?limit=1`
    const reply = await this.cluster.send({ method: 'GET', url, headers: METADATA_LIST_HEADERS, signal: this.signal })
    if (reply.status !== 200 && reply.status !== 405) throw new ClusterError(reply)
  }
}

/** Returns undefined if the reply does not include the object, as a Table need not. */
export function tryParseItem({ headers, body }: Reply): Item | undefined {
  try {
    return detectFormat(headers).parseItem(body)
  } catch {
    return undefined
  }
}
