// The cluster's side of a dual write: sends the request as it came, and finds out whether it took effect.
import type { JsonObject } from '../../../model/json.js'
import { backOff } from '../backoff.js'
import { Unanswered } from '../cluster.js'
import type { Item } from '../formats/format.js'
import { formatOf } from '../formats/index.js'
import { isDeletion } from '../lifetime/ownership.js'
import { type Fetched, fetchObject, METADATA_LIST, OWN_HEADERS, type Sender, saysMissing } from '../cluster-reads.js'
import { bodyOf } from '../request/body.js'
import { ClusterError, isSuccess, jsonReply, type Reply, StatusError } from '../status.js'
import { isCreatedBy, managerOf, showsBody } from './evidence.js'
import { isCreation, type Plan, type PlannedRequest } from './write-plan.js'

const RETRIES = 5
const DELETED = jsonReply(200, { kind: 'Status', apiVersion: 'v1', metadata: {}, status: 'Success' })

/** What the cluster had just before the write. */
export interface Before {
  readonly uid: string
  readonly isTerminating: boolean
  readonly version?: number
}

export interface Outcome {
  readonly happened: boolean
  readonly reply: Reply
  /** Of the object that a create has made. */
  readonly uid?: string
}

/** Repeats some work until it succeeds. */
export type Retry = <T>(work: () => Promise<T>) => Promise<T>

/** The cluster's own clock, by the Date of a reply. */
const timeOf = ({ headers }: Reply): number | undefined => Date.parse(String(headers?.date)) || undefined

export class Delivery {
  private readonly name: string

  /** `sentAt` is the cluster's time just before the request was last sent. */
  constructor(
    private readonly cluster: Sender,
    private readonly plan: Plan,
    private readonly signal: AbortSignal,
    public sentAt?: number,
  ) {
    this.name = decodeURIComponent(plan.objectPath.slice(plan.objectPath.lastIndexOf('/') + 1))
  }

  /** Null if the object does not exist. */
  async before(): Promise<Before | null> {
    const { item, reply } = await fetchObject(this.cluster, this.plan.objectPath, this.signal)
    this.sentAt = timeOf(reply)
    if (item) return { uid: item.uid, version: item.version, isTerminating: Boolean(item.metadata().deletionTimestamp) }
    if (reply.status === 404 && !saysMissing(reply, this.name)) await this.requireRealPath()
    return null
  }

  /** The cluster's own refusal to create what exists. A dry run gets it, and can make nothing if the object has just gone. */
  async refusalOfDuplicate(request: PlannedRequest): Promise<Reply> {
    const reply = await this.send({
      ...request,
      url: `${request.url}${request.url.includes('?') ? '&' : '?'}dryRun=All`,
    })
    if (reply.status >= 400) return reply
    return new StatusError(409, 'the object already exists', undefined, { reason: 'AlreadyExists' }).reply
  }

  /** With `mayHaveBeenSent`, a proxy that was stopped may have sent the request already. */
  async deliver(
    request: PlannedRequest,
    before: Before | null,
    mayHaveBeenSent: boolean,
    retry: Retry,
  ): Promise<Outcome> {
    let reply = new Unanswered('the proxy was restarted', true).reply
    let isInDoubt = mayHaveBeenSent
    for (let attempt = 0; ; attempt++) {
      if (isInDoubt) {
        const now = await retry(() => this.look())
        const outcome = this.outcomeShownBy(now, request, before)
        if (outcome || !this.canResend(now, before)) return outcome ?? { happened: false, reply }
        this.sentAt = timeOf(now.reply)
      }
      if (attempt > RETRIES) return { happened: false, reply }
      if (attempt > 0) await backOff(attempt - 1, this.signal)
      try {
        reply = await this.send(request)
      } catch (error) {
        this.signal.throwIfAborted()
        if (!(error instanceof StatusError)) throw error
        reply = error.reply
        isInDoubt ||= !(error instanceof Unanswered) || error.mayHaveArrived
        continue
      }
      if (isSuccess(reply.status)) return this.outcomeOfSuccess(reply, request, retry)
      // A timeout or a fault of the cluster's storage can follow the write. For a create, only a timeout is looked into,
      // as a caller can bring about other errors at will, and might then be taken for someone else who made the object.
      const mayFollowWrite = reply.status === 504 || (reply.status >= 500 && !isCreation(this.plan))
      const shown =
        (isInDoubt || mayFollowWrite) && this.outcomeShownBy(await retry(() => this.look()), request, before)
      if (shown) return isInDoubt ? shown : { ...shown, reply }
      return { happened: this.plan.verb === 'delete' && reply.status === 404, reply }
    }
  }

  private send(request: PlannedRequest): Promise<Reply> {
    return this.cluster.send({ ...request, body: Buffer.from(this.plan.body.base64, 'base64'), signal: this.signal })
  }

  private look(): Promise<Fetched> {
    return fetchObject(this.cluster, this.plan.objectPath, this.signal, OWN_HEADERS)
  }

  private async outcomeOfSuccess(reply: Reply, { method }: PlannedRequest, retry: Retry): Promise<Outcome> {
    if (!isCreation(this.plan)) return { happened: true, reply }
    // An apply that does not answer 201 has met an object which someone else had just made.
    if (method !== 'POST' && reply.status !== 201)
      return { happened: false, reply: new StatusError(409, 'the object was created by another request').reply }
    const item = itemIn(reply) ?? (await retry(() => this.look())).item
    // A webhook can change the name, and then the relationships are about some other object.
    return { happened: item?.name === this.name, reply, uid: item?.uid }
  }

  /** The outcome, if the object shows that the request took effect. */
  private outcomeShownBy(
    { item, reply }: Fetched,
    request: PlannedRequest,
    before: Before | null,
  ): Outcome | undefined {
    const { plan } = this
    if (isDeletion(plan)) {
      const stands = item && item.uid === before?.uid && (before.isTerminating || !item.metadata().deletionTimestamp)
      return before && !stands ? { happened: true, reply: DELETED } : undefined
    }
    if (!item || plan.subresource) return undefined
    const stored: JsonObject = JSON.parse(reply.body.toString())
    const { value } = bodyOf(Buffer.from(plan.body.base64, 'base64'), request.headers['content-type'], plan)
    const isOurs = before
      ? item.uid === before.uid && item.version !== before.version
      : isCreatedBy(stored, managerOf(request.url, request.headers['user-agent']), this.sentAt)
    if (!isOurs || !showsBody(stored, value, plan.verb === 'patch')) return undefined
    return { happened: true, reply: { ...reply, status: before ? 200 : 201 }, uid: item.uid }
  }

  /** Only under the lock, and only if nothing has happened to the object, so that no patch is applied twice. */
  private canResend({ item }: Fetched, before: Before | null): boolean {
    if (!this.plan.pessimistic || this.plan.subresource || item?.uid !== before?.uid) return false
    return this.plan.verb === 'delete' || item?.version === (before?.version ?? item?.version)
  }

  /** A path of the wrong scope gives 404 too, though the object may exist and have the same relationships. */
  private async requireRealPath(): Promise<void> {
    const url = `${this.plan.objectPath.slice(0, this.plan.objectPath.lastIndexOf('/'))}?limit=1`
    const reply = await this.cluster.send({ method: 'GET', url, headers: METADATA_LIST, signal: this.signal })
    if (reply.status !== 200 && reply.status !== 405) throw new ClusterError(reply)
  }
}

/** Undefined if the reply does not show the object, as a Table need not. */
export function itemIn({ headers, body }: Reply): Item | undefined {
  try {
    return formatOf(headers).itemOf(body)
  } catch {
    return undefined
  }
}
