// The backend of `connect()`: it translates the client's calls to gRPC requests, and the responses back. Retries are in
// channel.ts, and the default consistency is in read-your-writes.ts.

import { v1 } from '@authzed/authzed-node'
import type { Decoded, Encodable } from '../../api/codec.js'
import { fromRelationship } from '../../api/convert/from-wire.js'
import { toStruct } from '../../api/convert/struct.js'
import {
  toCheck,
  toConsistency,
  toFilter,
  toObject,
  toPrecondition,
  toRelationship,
  toSubject,
  toUpdate,
} from '../../api/convert/to-wire.js'
import type { Assumed, WithToken } from '../../engine/engine.js'
import { type Consistency, MINIMIZE_LATENCY } from '../../engine/read/consistency.js'
import type { Batch, LookupPaging, Paging } from '../../engine/read/paging.js'
import type { Caller } from '../../engine/scheduler.js'
import type { WatchEvent, WatchRequest } from '../../engine/watch/watch-service.js'
import type { DeleteObjectRequest, DeleteRequest } from '../../engine/write/delete-relationships.js'
import type { WriteRequest } from '../../engine/write/write-relationships.js'
import type {
  Answer,
  CheckQuery,
  LookupMatch,
  PermissionsQuery,
  ResourcesQuery,
  SubjectsQuery,
} from '../../evaluate/query.js'
import { CloveError, hasCode } from '../../model/errors.js'
import type { Filter } from '../../model/filter.js'
import type { Relationship } from '../../model/relationship.js'
import type { Backend } from '../backend.js'
import type { ConnectOptions } from '../connection-options.js'
import { toVerdict } from '../results.js'
import type { Explanation } from '../types.js'
import { Channel, type ResponseOf } from './channel.js'
import {
  toBulkCheckResult,
  toCheckAnswer,
  toExplanation,
  toLookupAnswer,
  toSubjectMatch,
  toWatchEvents,
} from './from-responses.js'
import { fetchHeadToken } from './head-token.js'
import { ReadYourWrites } from './read-your-writes.js'

type WithCursor = Decoded<Pick<v1.LookupResourcesResponse, 'afterResultCursor'>>

const tokenText = (token: Decoded<v1.ZedToken | undefined>): string => token?.token ?? ''

function toConditionFields({
  preconditions = [],
  metadata,
}: Omit<WriteRequest, 'updates'>): Encodable<Omit<v1.WriteRelationshipsRequest, 'updates'>> {
  return {
    optionalPreconditions: preconditions.map(toPrecondition),
    optionalTransactionMetadata: metadata && toStruct(metadata),
  }
}

function toPagingFields({
  consistency = MINIMIZE_LATENCY,
  cursor,
}: Paging): Encodable<Pick<v1.ReadRelationshipsRequest, 'consistency' | 'optionalCursor'>> {
  return {
    consistency: toConsistency(consistency),
    optionalCursor: cursor === undefined ? undefined : { token: cursor },
  }
}

async function* toResultBatches<Message extends WithCursor, T>(
  stream: AsyncIterable<readonly Message[]>,
  toItem: (message: Message) => T,
): AsyncIterable<Batch<T>> {
  for await (const messages of stream) {
    const items = messages.map(toItem)
    yield { token: '', items, cursorAfter: (item) => messages[items.indexOf(item)].afterResultCursor?.token ?? '' }
  }
}

/**
 * A backend on a Clove or SpiceDB server.
 *
 * It calls Clove's own RPCs only for features that SpiceDB lacks, so everything else works on both. SpiceDB fails those
 * RPCs with `unimplemented`, so an option such as `assuming` or `within` is never silently ignored.
 */
export class RemoteBackend implements Backend {
  private readonly channel: Channel
  private readonly readYourWrites = new ReadYourWrites()

  constructor(options: ConnectOptions) {
    this.channel = new Channel(options)
  }

  defaultConsistency(): Consistency {
    return this.readYourWrites.consistency
  }

  headToken(caller: Caller): Promise<string | undefined> {
    return fetchHeadToken(this.channel, caller)
  }

  async readSchema(caller: Caller): Promise<WithToken<string>> {
    const { schemaText, readAt } = await this.channel.unary('ReadSchema', {}, caller)
    return { value: schemaText, token: tokenText(readAt) }
  }

  writeSchema(schema: string, caller?: Caller): Promise<string> {
    return this.readYourWrites.trackWrite(
      async () => tokenText((await this.channel.unary('WriteSchema', { schema }, caller)).writtenAt),
      (token) => token,
    )
  }

  write(request: WriteRequest, caller?: Caller): Promise<string> {
    const message = { updates: request.updates.map(toUpdate), ...toConditionFields(request) }
    return this.readYourWrites.trackWrite(
      async () => tokenText((await this.channel.unary('WriteRelationships', message, caller)).writtenAt),
      (token) => token,
    )
  }

  async delete(request: DeleteRequest, caller?: Caller): Promise<WithToken<{ count: number; partial: boolean }>> {
    const message = {
      relationshipFilter: toFilter(request.filter),
      optionalLimit: request.limit,
      optionalAllowPartialDeletions: request.allowPartial,
      ...toConditionFields(request),
    }
    const response = await this.readYourWrites.trackWrite(
      () => this.channel.unary('DeleteRelationships', message, caller),
      ({ deletedAt }) => deletedAt?.token,
    )
    const partial = response.deletionProgress === v1.DeleteRelationshipsResponse_DeletionProgress.PARTIAL
    return {
      value: { count: Number(response.relationshipsDeletedCount), partial },
      token: tokenText(response.deletedAt),
    }
  }

  async deleteObject(request: DeleteObjectRequest, caller?: Caller): Promise<WithToken<number>> {
    const message = { object: toObject(request.object), ...toConditionFields(request) }
    const response = await this.readYourWrites.trackWrite(
      () => this.channel.unary('DeleteObject', message, caller),
      ({ deletedAt }) => deletedAt?.token,
    )
    return { value: Number(response.relationshipsDeletedCount), token: tokenText(response.deletedAt) }
  }

  import(batches: AsyncIterable<readonly Relationship[]>, caller: Caller): Promise<number> {
    async function* messages(): AsyncIterable<Encodable<v1.ImportBulkRelationshipsRequest>> {
      for await (const batch of batches) yield { relationships: batch.map(toRelationship) }
    }
    return this.readYourWrites.trackWrite(
      () => this.channel.import(messages(), caller),
      () => undefined,
    )
  }

  read(filter: Filter, paging: Paging = {}, caller?: Caller): AsyncIterable<Batch<Relationship>> {
    const request = { relationshipFilter: toFilter(filter), optionalLimit: paging.limit, ...toPagingFields(paging) }
    return toResultBatches(
      this.readYourWrites.trackStream(paging.consistency, this.channel.stream('ReadRelationships', request, caller)),
      ({ relationship }) => fromRelationship(relationship),
    )
  }

  async *export(filter: Filter | undefined, paging: Paging = {}, caller?: Caller): AsyncIterable<Batch<Relationship>> {
    const request = {
      optionalRelationshipFilter: filter && toFilter(filter),
      optionalLimit: paging.limit,
      ...toPagingFields(paging),
    }
    for await (const pages of this.readYourWrites.trackStream(
      paging.consistency,
      this.channel.stream('ExportBulkRelationships', request, caller),
    )) {
      for (const page of pages)
        yield {
          token: '',
          items: page.relationships.map(fromRelationship),
          cursorAfter: () => tokenText(page.afterResultCursor),
        }
    }
  }

  async *watch({ after, filters = [] }: WatchRequest, caller?: Caller): AsyncIterable<readonly WatchEvent[]> {
    const request = {
      optionalStartCursor: after === undefined ? undefined : { token: after },
      optionalRelationshipFilters: filters.map(toFilter),
      optionalUpdateKinds: [v1.WatchKind.INCLUDE_SCHEMA_UPDATES],
    }
    for await (const messages of this.channel.watch(request, caller)) yield messages.flatMap(toWatchEvents)
  }

  async check(
    query: CheckQuery,
    consistency = MINIMIZE_LATENCY,
    caller?: Caller,
    assuming?: Assumed,
  ): Promise<WithToken<Answer>> {
    const { item, token } = await this.checkOne(query, consistency, caller, assuming, false)
    return { value: toCheckAnswer(item), token }
  }

  async explain(
    query: CheckQuery,
    consistency: Consistency,
    caller: Caller,
    assuming?: Assumed,
  ): Promise<WithToken<Explanation>> {
    const { item, token } = await this.checkOne(query, consistency, caller, assuming, true)
    const outer = item.debugTrace?.check
    // With assumed relationships, the check was sent as a bulk check, whose trace has an extra root.
    const trace = assuming?.length ? outer?.subProblems?.traces[0] : outer
    if (!trace) throw new CloveError('unimplemented', 'the server sent no trace')
    return { value: { ...toExplanation(trace), ...toVerdict(toCheckAnswer(item)) }, token }
  }

  async checkMany(
    queries: readonly CheckQuery[],
    consistency = MINIMIZE_LATENCY,
    caller?: Caller,
    assuming?: Assumed,
  ): Promise<WithToken<(Answer | CloveError)[]>> {
    const { pairs, checkedAt } = await this.checkBulk(queries, consistency, caller, assuming, false)
    return { value: pairs.map(toBulkCheckResult), token: tokenText(checkedAt) }
  }

  async listPermissions(
    { resource, subject, context }: PermissionsQuery,
    consistency = MINIMIZE_LATENCY,
    caller?: Caller,
    assuming?: Assumed,
  ): Promise<WithToken<LookupMatch[]>> {
    const request = {
      consistency: toConsistency(consistency),
      resource: toObject(resource),
      subject: toSubject(subject),
      context: context && toStruct(context),
      assuming: assuming?.map(toRelationship),
    }
    const { permissions, checkedAt } = await this.channel
      .unary('ListPermissions', request, caller)
      .catch((error) => this.readYourWrites.rethrowReadError(consistency, error))
    return {
      value: permissions.map((entry) => ({ id: entry.permission, answer: toLookupAnswer(entry) })),
      token: tokenText(checkedAt),
    }
  }

  lookupResources(
    query: ResourcesQuery,
    paging: LookupPaging = {},
    caller?: Caller,
  ): AsyncIterable<Batch<LookupMatch>> {
    const { within, context } = query
    const request = {
      resourceObjectType: query.resourceType,
      permission: query.permission,
      subject: toSubject(query.subject),
      context: context && toStruct(context),
      optionalLimit: paging.limit,
      ...toPagingFields(paging),
      assuming: paging.assuming?.map(toRelationship),
      within: within && { parent: toObject(within.object), via: within.via },
    }
    const stream = this.channel.stream(
      within || paging.assuming?.length ? 'FindResources' : 'LookupResources',
      request,
      caller,
    )
    return toResultBatches(this.readYourWrites.trackStream(paging.consistency, stream), (message) => ({
      id: message.resourceObjectId,
      answer: toLookupAnswer(message),
    }))
  }

  async *lookupSubjects(
    query: SubjectsQuery,
    paging: LookupPaging = {},
    caller?: Caller,
  ): AsyncIterable<Batch<LookupMatch>> {
    const request = {
      resource: toObject(query.resource),
      permission: query.permission,
      subjectObjectType: query.subjectType,
      optionalSubjectRelation: query.subjectRelation,
      context: query.context && toStruct(query.context),
      optionalConcreteLimit: paging.limit,
      ...toPagingFields(paging),
      assuming: paging.assuming?.map(toRelationship),
    }
    const rpc = paging.assuming?.length ? 'FindSubjects' : 'LookupSubjects'
    try {
      yield* toResultBatches(
        this.readYourWrites.trackStream(paging.consistency, this.channel.stream(rpc, request, caller)),
        toSubjectMatch,
      )
    } catch (cause) {
      const cannotPage = rpc === 'LookupSubjects' && paging.limit && hasCode(cause, 'unimplemented')
      if (!cannotPage) throw cause
      const message = 'this server cannot page subjects: leave out `limit`, which needs a Clove server'
      throw new CloveError('unimplemented', message, {}, { cause })
    }
  }

  async close(): Promise<void> {
    this.channel.close()
  }

  private async checkOne(
    query: CheckQuery,
    consistency: Consistency,
    caller: Caller | undefined,
    assuming: Assumed | undefined,
    withTracing: boolean,
  ): Promise<{ item: Decoded<v1.CheckBulkPermissionsResponseItem>; token: string }> {
    if (assuming?.length) {
      const {
        pairs: [pair],
        checkedAt,
      } = await this.checkBulk([query], consistency, caller, assuming, withTracing)
      if (!pair.item) throw toBulkCheckResult(pair)
      return { item: pair.item, token: tokenText(checkedAt) }
    }
    const onToken = this.readYourWrites.trackRead(consistency)
    const response = await this.channel
      .unary('CheckPermission', { ...toCheck(query), consistency: toConsistency(consistency), withTracing }, caller)
      .catch((error) => this.readYourWrites.rethrowReadError(consistency, error))
    onToken(tokenText(response.checkedAt))
    return { item: response, token: tokenText(response.checkedAt) }
  }

  private async checkBulk(
    queries: readonly CheckQuery[],
    consistency: Consistency,
    caller: Caller | undefined,
    assuming: Assumed | undefined,
    withTracing: boolean,
  ): Promise<ResponseOf<'CheckBulkPermissions'>> {
    const request = {
      items: queries.map(toCheck),
      consistency: toConsistency(consistency),
      withTracing,
      assuming: assuming?.map(toRelationship),
    }
    const onToken = this.readYourWrites.trackRead(consistency)
    const response = await this.channel
      .unary(assuming?.length ? 'CheckAssuming' : 'CheckBulkPermissions', request, caller)
      .catch((error) => this.readYourWrites.rethrowReadError(consistency, error))
    if (response.pairs.length !== queries.length)
      throw new CloveError('internal', 'the server did not answer each question once')
    onToken(tokenText(response.checkedAt))
    return response
  }
}
