// Judges and carries out one request that may change an object, or that is for a subresource.
import { randomUUID } from 'node:crypto'
import { idOfName } from '../../plain-ids.js'
import type { ClusterRequest } from '../cluster.js'
import { type Exchange, relay } from '../exchange.js'
import { answerAsAbsent } from '../authorization/not-found.js'
import { Access, resolveAll } from '../authorization/authorizer.js'
import { askForRowObjects } from '../filter/get.js'
import { type JudgingParts, rulesAllow } from '../authorization/would-allow.js'
import { itemNamed } from '../formats/format.js'
import { mediaTypeOf } from '../formats/index.js'
import { type Fetched, fetchObject, OWN_HEADERS, saysMissing } from '../cluster-reads.js'
import { type Body, bodyOf, isDryRun, metadataOf, unreadBody } from '../request/body.js'
import { headersForCluster, headersForReading } from '../request/headers.js'
import { objectPathOf, type Target, urlOf } from '../request/target.js'
import { type Inputs, namesOf } from '../rules/inputs.js'
import type { Rule, Update } from '../rules/rule-file.js'
import { type Caller, inputsOf } from '../rules/rule-set.js'
import { relationshipOf } from '../rules/template.js'
import { badRequest, isRefusal, isSuccess, type Reply, refusal, StatusError } from '../status.js'
import { itemIn } from './cluster-write.js'
import { type DualWriter, ObjectChanged } from './dual-writer.js'
import { type PlannedRequest, planOf } from './write-plan.js'

/** An Accept entry, with its parameters sorted, for a form into which a cluster can put any object. */
const KNOWN_FORM = /^application\/[\w.]+;as=(Table|PartialObjectMetadata);g=meta\.k8s\.io;(q=[\d.]+;)?v=v1(beta1)?$/

/** A cluster cuts `generateName` to this length, and adds five characters. */
const MAX_PREFIX = 58

export interface WriteParts extends JudgingParts {
  readonly writer: DualWriter
}

function updateIn({ rules }: Access): Update | undefined {
  const [update, another] = rules.flatMap((rule) => rule.update ?? [])
  if (another) throw refusal('two rules with `update` apply')
  return update
}

function withName(inputs: Inputs, name: string): Inputs {
  const metadata = { ...inputs.metadata, name }
  return { ...inputs, ...namesOf(inputs.namespace, name), metadata, object: { ...inputs.object, metadata } }
}

export class WriteRequest {
  private readonly isApply: boolean
  /** An apply creates an object that does not exist, and for some kinds an update does too. */
  private readonly mayCreate: boolean
  private readonly body: Body

  constructor(
    private readonly parts: WriteParts,
    private readonly exchange: Exchange,
    private readonly caller: Caller,
    private readonly target: Target,
    bytes: Buffer,
  ) {
    const { verb, subresource } = target
    const contentType = exchange.request.headers['content-type']
    this.isApply = verb === 'patch' && mediaTypeOf(contentType).startsWith('application/apply-patch')
    this.mayCreate = !subresource && (this.isApply || verb === 'update')
    const mayNeedName = verb === 'create' && !subresource
    // A body that no rule reads is left to the cluster, with all of its faults.
    const isNeeded = (rule: Rule): boolean =>
      rule.readsObject ||
      rule.readsWholeObject ||
      rule.update !== undefined ||
      (mayNeedName && (rule.readsName || rule.filters)) ||
      (this.mayCreate && rule.filtersByMetadata)
    const rules = (this.mayCreate ? [verb, 'create'] : [verb]).flatMap((each) =>
      parts.rules.matching({ ...target, verb: each }),
    )
    this.body = rules.some(isNeeded) ? bodyOf(bytes, contentType, target) : unreadBody(bytes)
  }

  /** Gives the reply, or undefined if it has been streamed. */
  async serve(): Promise<Reply | undefined> {
    const { target } = this
    const access = this.accessFor(target.verb)
    if (target.verb === 'create' && !target.subresource) return this.create(access)
    let fetched = this.mayCreate ? await this.fetch() : undefined
    if (fetched && !fetched.item) return this.createMissing(access, fetched.reply)

    const update = updateIn(access)
    if (this.exchange.upgrading && (!target.subresource || update))
      throw refusal('only a subresource without `update` can be upgraded')
    await access.require('checks')
    if (target.name && (access.needsObject || update)) fetched ??= await this.fetch()
    const isHidden = fetched?.item && !(await access.allowsObject(fetched.item))
    // Under a filter, a missing object is answered in the same way as a hidden one.
    if (fetched && (isHidden || (!fetched.item && access.filters))) {
      // An apply of a missing object is refused too, to a user who may not create it.
      const isApply = this.isApply && this.mayCreate
      // A user who may read the object knows that it exists.
      const read = { ...target, verb: 'get', subresource: '' }
      if (isApply || (isHidden && (await rulesAllow(this.parts, this.caller, read, target))))
        throw refusal('the object is filtered out')
      return this.absent(access, fetched.reply)
    }
    if (!update && !this.mayCreate) return this.relay(access)
    const reply = await this.send(access.inputs, update, fetched?.item?.uid ?? '')
    if (!this.mayCreate || reply.status !== 201) return reply
    // The object went just before the request arrived, which has made it anew without the create rules.
    if (!target.query.has('dryRun')) await this.discard(reply, target.name)
    throw new ObjectChanged()
  }

  private accessFor(verb: string): Access {
    const { parts, body } = this
    const target = { ...this.target, verb }
    const matching = parts.rules.matching(target)
    if (body.form === 'protobuf' && verb !== 'delete' && matching.some((rule) => rule.readsWholeObject))
      throw new StatusError(415, 'the rules read more of this object than its metadata, so send it as JSON')
    if (Array.isArray(body.value) && matching.some((rule) => rule.readsObject))
      throw new StatusError(415, 'the rules read this object, which a JSON Patch does not show; send a merge patch')
    let inputs = inputsOf(this.caller, target, body)
    // The rules judge a name like the one that the cluster will choose, or a prefix would get round them.
    const prefix = inputs.name === '' && inputs.metadata?.generateName
    if (prefix && typeof prefix === 'string')
      inputs = withName(inputs, prefix.slice(0, MAX_PREFIX) + randomUUID().slice(0, 5))
    return new Access(parts, parts.rules.applying(inputs), inputs)
  }

  private async create(access: Access): Promise<Reply | undefined> {
    const { inputs } = access
    const update = updateIn(access)
    if (this.exchange.upgrading) throw refusal('only a subresource can be upgraded')
    await this.requireCreate(access)
    if (!update) return this.relay(access)
    if (metadataOf(this.body.value)?.name) return this.send(inputs, update, '')
    return inputs.name ? this.createWithGeneratedName(inputs, update) : this.refuseNameless()
  }

  /** A new object has no relationships until `update` writes them, so only without one do the filters apply. */
  private async requireCreate(access: Access): Promise<void> {
    await access.require('checks')
    const { name, namespace, metadata } = access.inputs
    const item = itemNamed(namespace, name, '', metadata)
    if (access.filters && !updateIn(access) && !(name && (await access.allows([item]))[0]))
      throw refusal('the object is filtered out')
  }

  /**
   * As in Kubernetes, the caller needs both `create` and the request's own verb. Checks of that verb which are about the
   * new object itself are left out, as it has no relationships yet.
   */
  private async createMissing(own: Access, absence: Reply): Promise<Reply | undefined> {
    let creating: Access
    try {
      creating = this.accessFor('create')
      await this.requireCreate(creating)
    } catch (error) {
      if (this.isApply || !isRefusal(error)) throw error
      await own.require('checks')
      return this.absent(own, absence)
    }
    const update = updateIn(creating) ?? updateIn(own)
    const written = resolveAll([...(update?.creates ?? []), ...(update?.touches ?? [])], creating.inputs)
    const ids = [creating.inputs.name, creating.inputs.namespacedName].map(idOfName)
    const itself = written
      .filter(({ resourceId = '' }) => ids.includes(resourceId))
      .map((each) => relationshipOf(each).resource)
    await own.require('checks', itself)
    const reply = await this.send(creating.inputs, update, '')
    // Someone else made the object just before the request arrived, and the caller may have no right to see it.
    if (reply.status === 200) throw new ObjectChanged()
    return reply
  }

  /** The relationships need the name, so here they follow the object. If they are refused, it is deleted again. */
  private async createWithGeneratedName(inputs: Inputs, update: Update): Promise<Reply> {
    const { lifetimes, writer } = this.parts
    await writer.rehearse(await planOf(lifetimes, update, inputs, {}))
    // Only the reply can tell the name, so it has to show the object.
    askForRowObjects(this.target.query)
    const reply = await this.parts.cluster.send({ ...this.plannedRequest(), body: this.body.bytes })
    if (!isSuccess(reply.status) || isDryRun(this.target, this.body)) return reply
    const item = itemIn(reply)
    if (!item) throw new StatusError(502, 'the cluster did not name the object that it made')
    try {
      await writer.write(await planOf(lifetimes, update, withName(inputs, item.name), { uid: item.uid }))
    } catch (error) {
      if (error instanceof ObjectChanged) return reply
      if (!(error instanceof StatusError && error.code === 504)) await this.discard(reply, item.name)
      throw error
    }
    return reply
  }

  /** For a body without a name. The cluster's own refusal is had by a dry run, which is sure to make nothing. */
  private async refuseNameless(): Promise<Reply> {
    const { path, query } = this.target
    const url = urlOf(path, new URLSearchParams([...query, ['dryRun', 'All']]))
    const reply = await this.parts.cluster.send({ ...this.plannedRequest(), url, body: this.body.bytes })
    if (reply.status >= 400) return reply
    throw badRequest('this request needs metadata.name or metadata.generateName')
  }

  /** Sends the request, with a dual write if there is an `update`. `uid` is that of the object that was judged. */
  private async send(inputs: Inputs, update: Update | undefined, uid: string): Promise<Reply> {
    const { cluster, lifetimes, writer } = this.parts
    const body = this.body.bytes
    if (update) {
      const plan = await planOf(lifetimes, update, inputs, { uid, request: this.plannedRequest(), body })
      if (!isDryRun(this.target, this.body)) return writer.write(plan)
      // The cluster itself refuses a dry run that would create what exists.
      const exists = plan.verb === 'create' && !plan.subresource && (await this.fetch(inputs.name)).item
      if (!exists) await writer.rehearse(plan)
    }
    return cluster.send({ ...this.asSent(), headers: headersForReading(this.exchange.request) })
  }

  private relay(access: Access): Promise<undefined> {
    return relay(this.parts.cluster, this.exchange, this.asSent(), () => access.require('postchecks'))
  }

  private asSent(): ClusterRequest {
    const { request } = this.exchange
    const { path, query } = this.target
    return {
      method: request.method ?? 'GET',
      url: urlOf(path, query),
      headers: headersForCluster(request),
      body: this.body.bytes,
    }
  }

  /**
   * A dual write takes a refusal to mean that nothing was written. So what would make the cluster fail after writing is
   * kept from it: a reply that cannot be converted, and a timeout of the caller's own.
   */
  private plannedRequest(): PlannedRequest {
    const { request } = this.exchange
    const query = new URLSearchParams(this.target.query)
    const forms = (request.headers.accept ?? '').split(',').filter((type) => /;\s*(as|g|v)\s*=/i.test(type))
    if (!forms.every((type) => KNOWN_FORM.test(type.replace(/\s/g, '').split(';').sort().join(';'))))
      throw new StatusError(406, 'the reply can only be the object, its metadata or a Table')
    if (!['', 'None', 'Metadata', 'Object'].includes(query.get('includeObject') ?? ''))
      throw badRequest('includeObject must be None, Metadata or Object')
    query.delete('timeout')
    return {
      method: request.method ?? 'POST',
      url: urlOf(this.target.path, query),
      headers: headersForReading(request),
    }
  }

  private fetch(name = this.target.name): Promise<Fetched> {
    return fetchObject(this.parts.cluster, objectPathOf({ ...this.target, name }), this.exchange.signal)
  }

  /** The answer for a missing or hidden object, given the reply to the proxy's own read of it. */
  private absent(access: Access, read: Reply): Promise<Reply> {
    const { parts, target } = this
    // If the whole resource is unknown, that is what the caller is told.
    if (read.status >= 400 && !saysMissing(read, target.name)) return Promise.resolve(read)
    return answerAsAbsent(parts, access, target, { ...read, status: 200 })
  }

  /** Deletes the object that a request has made, but should not have. */
  private async discard(created: Reply, name: string): Promise<void> {
    const uid = (itemIn(created) ?? (await this.fetch(name)).item)?.uid
    const url = objectPathOf({ ...this.target, name })
    const body = Buffer.from(JSON.stringify({ preconditions: { uid }, gracePeriodSeconds: 0 }))
    const headers = { ...OWN_HEADERS, 'content-type': 'application/json' }
    const { status } = await this.parts.cluster.send({ method: 'DELETE', url, headers, body })
    if (!isSuccess(status) && status !== 404 && status !== 409)
      throw new StatusError(502, 'the object was made without its relationships, and could not be deleted again')
  }
}
