// Authorizes and carries out a request that may change an object, or that is for a subresource. If a rule has `update`,
// the request becomes a dual write (dual-writer.ts). Otherwise it goes straight to the cluster.

import { randomUUID } from 'node:crypto'
import { Authorizer, resolveTemplates } from '../authorization/authorizer.js'
import { notFoundReply } from '../authorization/not-found.js'
import { type AuthorizationDeps, wouldAllow } from '../authorization/would-allow.js'
import type { ClusterRequest } from '../cluster.js'
import { type FetchResult, fetchObject, isObjectNotFound, PROXY_HEADERS } from '../cluster-reads.js'
import { type Exchange, relay } from '../exchange.js'
import { requestRowObjects } from '../filter/get.js'
import { placeholderItem } from '../formats/format.js'
import { parseMediaType } from '../formats/index.js'
import { type Body, getMetadata, isDryRun, parseBody, unparsedBody } from '../request/body.js'
import { headersForCluster, headersForParsedReply } from '../request/headers.js'
import { buildObjectPath, buildUrl, type RequestTarget } from '../request/target.js'
import { nameInputs, type RuleInputs } from '../rules/inputs.js'
import { nameToId } from '../rules/object-ids.js'
import type { Rule, RuleUpdate } from '../rules/rule-file.js'
import { buildInputs, type Caller } from '../rules/rule-set.js'
import { toRelationship } from '../rules/template.js'
import { badRequestError, isSuccess, isUnauthorized, type Reply, StatusError, unauthorizedError } from '../status.js'
import { tryParseItem } from './cluster-write.js'
import { type DualWriter, ObjectChangedError } from './dual-writer.js'
import { buildWritePlan, type PlannedRequest } from './write-plan.js'

/** Matches an Accept entry, with its parameters sorted, for a form to which a cluster can convert any object. */
const SAFE_ACCEPT_ENTRY =
  /^application\/[\w.]+;as=(Table|PartialObjectMetadata);g=meta\.k8s\.io;(q=[\d.]+;)?v=v1(beta1)?$/

/** A cluster cuts `generateName` to this length, and adds five characters. */
const MAX_PREFIX_LENGTH = 58

export interface WriteDeps extends AuthorizationDeps {
  readonly writer: DualWriter
}

function singleUpdate({ rules }: Authorizer): RuleUpdate | undefined {
  const [update, another] = rules.flatMap((rule) => rule.update ?? [])
  if (another) throw unauthorizedError('two rules with `update` apply')
  return update
}

function withName(inputs: RuleInputs, name: string): RuleInputs {
  const metadata = { ...inputs.metadata, name }
  return { ...inputs, ...nameInputs(inputs.namespace, name), metadata, object: { ...inputs.object, metadata } }
}

/**
 * Serves one write or subresource request. An apply or update of a missing object is authorized as a create. If the
 * object appears or disappears after the request was authorized, `serve` throws an `ObjectChangedError`, and may then
 * be called again.
 */
export class WriteRequest {
  private readonly isApply: boolean
  /** An apply creates an object that does not exist, and for some kinds an update does too. */
  private readonly mayCreate: boolean
  private readonly body: Body

  constructor(
    private readonly deps: WriteDeps,
    private readonly exchange: Exchange,
    private readonly caller: Caller,
    private readonly target: RequestTarget,
    bytes: Buffer,
  ) {
    const { verb, subresource } = target
    const contentType = exchange.request.headers['content-type']
    this.isApply = verb === 'patch' && parseMediaType(contentType).startsWith('application/apply-patch')
    this.mayCreate = !subresource && (this.isApply || verb === 'update')
    const mayNeedName = verb === 'create' && !subresource
    // A body that no rule needs is not parsed, so the cluster reports any errors in it.
    const isNeeded = (rule: Rule): boolean =>
      rule.readsObject ||
      rule.readsWholeObject ||
      rule.update !== undefined ||
      (mayNeedName && (rule.readsName || rule.hasFilters)) ||
      (this.mayCreate && rule.filtersByMetadata)
    const rules = (this.mayCreate ? [verb, 'create'] : [verb]).flatMap((each) =>
      deps.rules.matching({ ...target, verb: each }),
    )
    this.body = rules.some(isNeeded) ? parseBody(bytes, contentType, target) : unparsedBody(bytes)
  }

  /** Returns the reply, or undefined if the reply has already been streamed to the caller. */
  async serve(): Promise<Reply | undefined> {
    const { target } = this
    const authorizer = this.authorizerFor(target.verb)
    if (target.verb === 'create' && !target.subresource) return this.create(authorizer)
    let fetched = this.mayCreate ? await this.fetch() : undefined
    if (fetched && !fetched.item) return this.createMissing(authorizer, fetched.reply)

    const update = singleUpdate(authorizer)
    if (this.exchange.isUpgrade && (!target.subresource || update))
      throw unauthorizedError('only a subresource without `update` can be upgraded')
    await authorizer.requireAll('checks')
    if (target.name && (authorizer.needsObject || update)) fetched ??= await this.fetch()
    const isHidden = fetched?.item && !(await authorizer.allowsObject(fetched.item))
    // Under a filter, a missing object gets the same reply as a hidden one.
    if (fetched && (isHidden || (!fetched.item && authorizer.hasFilters))) {
      // An apply gets 401 and not 404, because that is what an apply of a missing object gets if the user may not
      // create it.
      const isApply = this.isApply && this.mayCreate
      // A user who may read the object already knows that it exists, and so gets 401 too.
      const read = { ...target, verb: 'get', subresource: '' }
      if (isApply || (isHidden && (await wouldAllow(this.deps, this.caller, read, target))))
        throw unauthorizedError('the object is filtered out')
      return this.notFound(authorizer, fetched.reply)
    }
    if (!update && !this.mayCreate) return this.relay(authorizer)
    const reply = await this.send(authorizer.inputs, update, fetched?.item?.uid ?? '')
    if (!this.mayCreate || reply.status !== 201) return reply
    // The object was deleted just before the request arrived, so the request created it again without passing the
    // create rules.
    if (!target.query.has('dryRun')) await this.deleteCreated(reply, target.name)
    throw new ObjectChangedError()
  }

  private authorizerFor(verb: string): Authorizer {
    const { deps, body } = this
    const target = { ...this.target, verb }
    const matching = deps.rules.matching(target)
    if (body.form === 'protobuf' && verb !== 'delete' && matching.some((rule) => rule.readsWholeObject))
      throw new StatusError(415, 'the rules read more of this object than its metadata, so send it as JSON')
    if (Array.isArray(body.value) && matching.some((rule) => rule.readsObject))
      throw new StatusError(415, 'the rules read this object, which a JSON Patch does not show; send a merge patch')
    let inputs = buildInputs(this.caller, target, body)
    // The rules see a name like the one that the cluster will generate. Otherwise `generateName` would bypass rules
    // about names.
    const prefix = inputs.name === '' && inputs.metadata?.generateName
    if (prefix && typeof prefix === 'string')
      inputs = withName(inputs, prefix.slice(0, MAX_PREFIX_LENGTH) + randomUUID().slice(0, 5))
    return new Authorizer(deps, deps.rules.applicable(inputs), inputs)
  }

  private async create(authorizer: Authorizer): Promise<Reply | undefined> {
    const { inputs } = authorizer
    const update = singleUpdate(authorizer)
    if (this.exchange.isUpgrade) throw unauthorizedError('only a subresource can be upgraded')
    await this.requireCreate(authorizer)
    if (!update) return this.relay(authorizer)
    if (getMetadata(this.body.value)?.name) return this.send(inputs, update, '')
    return inputs.name ? this.createWithGeneratedName(inputs, update) : this.rejectNameless()
  }

  /**
   * A new object has no relationships until `update` writes them, so the filters apply only if there is no `update`.
   */
  private async requireCreate(authorizer: Authorizer): Promise<void> {
    await authorizer.requireAll('checks')
    const { name, namespace, metadata } = authorizer.inputs
    const item = placeholderItem(namespace, name, '', metadata)
    if (authorizer.hasFilters && !singleUpdate(authorizer) && !(name && (await authorizer.allowsEach([item]))[0]))
      throw unauthorizedError('the object is filtered out')
  }

  /**
   * Serves an apply or update of an object that does not exist. As in Kubernetes, the caller needs both `create` and
   * the request's own verb. That verb's checks on the new object itself are skipped, because it has no relationships
   * yet.
   */
  private async createMissing(verbAuthorizer: Authorizer, fetchReply: Reply): Promise<Reply | undefined> {
    let createAuthorizer: Authorizer
    try {
      createAuthorizer = this.authorizerFor('create')
      await this.requireCreate(createAuthorizer)
    } catch (error) {
      if (this.isApply || !isUnauthorized(error)) throw error
      await verbAuthorizer.requireAll('checks')
      return this.notFound(verbAuthorizer, fetchReply)
    }
    const update = singleUpdate(createAuthorizer) ?? singleUpdate(verbAuthorizer)
    const written = resolveTemplates([...(update?.creates ?? []), ...(update?.touches ?? [])], createAuthorizer.inputs)
    const ids = [createAuthorizer.inputs.name, createAuthorizer.inputs.namespacedName].map(nameToId)
    const newObjectResources = written
      .filter(({ resourceId = '' }) => ids.includes(resourceId))
      .map((each) => toRelationship(each).resource)
    await verbAuthorizer.requireAll('checks', newObjectResources)
    const reply = await this.send(createAuthorizer.inputs, update, '')
    // Someone else created the object just before the request arrived, and the caller may have no right to see it.
    if (reply.status === 200) throw new ObjectChangedError()
    return reply
  }

  /**
   * The relationships need the generated name, so the object is created first. If they are rejected, it is deleted
   * again.
   */
  private async createWithGeneratedName(inputs: RuleInputs, update: RuleUpdate): Promise<Reply> {
    const { lifetimes, writer } = this.deps
    await writer.requirePreconditions(await buildWritePlan(lifetimes, update, inputs, {}))
    // Only the reply reveals the name, so it has to include the object.
    requestRowObjects(this.target.query)
    const reply = await this.deps.cluster.send({ ...this.plannedRequest(), body: this.body.bytes })
    if (!isSuccess(reply.status) || isDryRun(this.target, this.body)) return reply
    const item = tryParseItem(reply)
    if (!item) throw new StatusError(502, 'the cluster did not name the object that it made')
    try {
      await writer.write(await buildWritePlan(lifetimes, update, withName(inputs, item.name), { uid: item.uid }))
    } catch (error) {
      if (error instanceof ObjectChangedError) return reply
      if (!(error instanceof StatusError && error.code === 504)) await this.deleteCreated(reply, item.name)
      throw error
    }
    return reply
  }

  /**
   * Rejects a create whose body has no name. A dry run, which cannot create anything, gets the cluster's own error for
   * it.
   */
  private async rejectNameless(): Promise<Reply> {
    const { path, query } = this.target
    const url = buildUrl(path, new URLSearchParams([...query, ['dryRun', 'All']]))
    const reply = await this.deps.cluster.send({ ...this.plannedRequest(), url, body: this.body.bytes })
    if (reply.status >= 400) return reply
    throw badRequestError('this request needs metadata.name or metadata.generateName')
  }

  /** Sends the request, as a dual write if there is an `update`. `uid` is the uid of the object that was authorized. */
  private async send(inputs: RuleInputs, update: RuleUpdate | undefined, uid: string): Promise<Reply> {
    const { cluster, lifetimes, writer } = this.deps
    const body = this.body.bytes
    if (update) {
      const plan = await buildWritePlan(lifetimes, update, inputs, { uid, request: this.plannedRequest(), body })
      if (!isDryRun(this.target, this.body)) return writer.write(plan)
      // A dry run that would create an existing object is left for the cluster to reject.
      const exists = plan.verb === 'create' && !plan.subresource && (await this.fetch(inputs.name)).item
      if (!exists) await writer.requirePreconditions(plan)
    }
    return cluster.send({ ...this.originalRequest(), headers: headersForParsedReply(this.exchange.request) })
  }

  private relay(authorizer: Authorizer): Promise<undefined> {
    return relay(this.deps.cluster, this.exchange, this.originalRequest(), () => authorizer.requireAll('postchecks'))
  }

  private originalRequest(): ClusterRequest {
    const { request } = this.exchange
    const { path, query } = this.target
    return {
      method: request.method ?? 'GET',
      url: buildUrl(path, query),
      headers: headersForCluster(request),
      body: this.body.bytes,
    }
  }

  /**
   * Builds the request for a dual write.
   *
   * A dual write takes most error replies to mean that nothing was written (cluster-write.ts has the exceptions). So a
   * caller must not be able to make the cluster fail after it has written. That would happen if the reply cannot be
   * converted to the requested form, so such a request is rejected. It would also happen if the caller's own `timeout`
   * passes, so that parameter is removed.
   */
  private plannedRequest(): PlannedRequest {
    const { request } = this.exchange
    const query = new URLSearchParams(this.target.query)
    const forms = (request.headers.accept ?? '').split(',').filter((type) => /;\s*(as|g|v)\s*=/i.test(type))
    if (!forms.every((type) => SAFE_ACCEPT_ENTRY.test(type.replace(/\s/g, '').split(';').sort().join(';'))))
      throw new StatusError(406, 'the reply can only be the object, its metadata or a Table')
    if (!['', 'None', 'Metadata', 'Object'].includes(query.get('includeObject') ?? ''))
      throw badRequestError('includeObject must be None, Metadata or Object')
    query.delete('timeout')
    return {
      method: request.method ?? 'POST',
      url: buildUrl(this.target.path, query),
      headers: headersForParsedReply(request),
    }
  }

  private fetch(name = this.target.name): Promise<FetchResult> {
    return fetchObject(this.deps.cluster, buildObjectPath({ ...this.target, name }), this.exchange.signal)
  }

  /** Returns the reply for a missing or hidden object, given the reply to the proxy's own read of it. */
  private notFound(authorizer: Authorizer, read: Reply): Promise<Reply> {
    const { deps, target } = this
    // If the whole resource is unknown to the cluster, the caller gets that error.
    if (read.status >= 400 && !isObjectNotFound(read, target.name)) return Promise.resolve(read)
    return notFoundReply(deps, authorizer, target, { ...read, status: 200 })
  }

  /** Deletes an object that a request created but should not have. */
  private async deleteCreated(created: Reply, name: string): Promise<void> {
    const uid = (tryParseItem(created) ?? (await this.fetch(name)).item)?.uid
    const url = buildObjectPath({ ...this.target, name })
    const body = Buffer.from(JSON.stringify({ preconditions: { uid }, gracePeriodSeconds: 0 }))
    const headers = { ...PROXY_HEADERS, 'content-type': 'application/json' }
    const { status } = await this.deps.cluster.send({ method: 'DELETE', url, headers, body })
    if (!isSuccess(status) && status !== 404 && status !== 409)
      throw new StatusError(502, 'the object was made without its relationships, and could not be deleted again')
  }
}
