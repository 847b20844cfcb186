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
import { type Consistency, MINIMIZE_LATENCY } from '../../engine/consistency.js'
import type { DeleteObjectRequest, DeleteRequest } from '../../engine/write/delete-relationships.js'
import type { Caller } from '../../engine/scheduler.js'
import type { Assumed, At } from '../../engine/engine.js'
import type { Batch, LookupPaging, Paging } from '../../engine/read/paging.js'
import type { WatchEvent, WatchRequest } from '../../engine/watch/watch-service.js'
import type { WriteRequest } from '../../engine/write/write-relationships.js'
import type {
  Answer,
  CheckQuestion,
  Found,
  PermissionsQuestion,
  ResourcesQuestion,
  SubjectsQuestion,
} from '../../evaluate/query.js'
import { CloveError, hasCode } from '../../model/errors.js'
import type { Filter } from '../../model/filter.js'
import type { Relationship } from '../../model/relationship.js'
import type { Backend } from '../backend.js'
import { Channel, type ResponseOf } from './channel.js'
import type { ConnectOptions } from '../connection-options.js'
import { checkAnswer, explanationOf, foundSubject, lookupAnswer, pairResult, watchEvents } from './from-responses.js'
import { headToken } from './head-token.js'
import { OwnWrites } from './read-your-writes.js'
import { verdictOf } from '../results.js'
import type { Explanation } from '../types.js'

type Cursored = Decoded<Pick<v1.LookupResourcesResponse, 'afterResultCursor'>>

const tokenOf = (token: Decoded<v1.ZedToken | undefined>): string => token?.token ?? ''

function conditionsOf({
  preconditions = [],
  metadata,
}: Omit<WriteRequest, 'updates'>): Encodable<Omit<v1.WriteRelationshipsRequest, 'updates'>> {
  return {
    optionalPreconditions: preconditions.map(toPrecondition),
    optionalTransactionMetadata: metadata && toStruct(metadata),
  }
}

function pagingOf({
  consistency = MINIMIZE_LATENCY,
  cursor,
}: Paging): Encodable<Pick<v1.ReadRelationshipsRequest, 'consistency' | 'optionalCursor'>> {
  return {
    consistency: toConsistency(consistency),
    optionalCursor: cursor === undefined ? undefined : { token: cursor },
  }
}

async function* batchesOf<Message extends Cursored, T>(
  stream: AsyncIterable<readonly Message[]>,
  itemOf: (message: Message) => T,
): AsyncIterable<Batch<T>> {
  for await (const messages of stream) {
    const items = messages.map(itemOf)
    yield { token: '', items, cursorAfter: (item) => messages[items.indexOf(item)].afterResultCursor?.token ?? '' }
  }
}

/** A server. Clove's own methods are called only when a call needs them, so all else works on SpiceDB too. */
export class RemoteBackend implements Backend {
  private readonly channel: Channel
  private readonly writes = new OwnWrites()

  constructor(options: ConnectOptions) {
    this.channel = new Channel(options)
  }

  ownWrites(): Consistency {
    return this.writes.consistency
  }

  head(caller: Caller): Promise<string | undefined> {
    return headToken(this.channel, caller)
  }

  async readSchema(caller: Caller): Promise<At<string>> {
    const { schemaText, readAt } = await this.channel.unary('ReadSchema', {}, caller)
    return { value: schemaText, token: tokenOf(readAt) }
  }

  writeSchema(schema: string, caller?: Caller): Promise<string> {
    return this.writes.during(
      async () => tokenOf((await this.channel.unary('WriteSchema', { schema }, caller)).writtenAt),
      String,
    )
  }

  write(request: WriteRequest, caller?: Caller): Promise<string> {
    const message = { updates: request.updates.map(toUpdate), ...conditionsOf(request) }
    return this.writes.during(
      async () => tokenOf((await this.channel.unary('WriteRelationships', message, caller)).writtenAt),
      String,
    )
  }

  async delete(request: DeleteRequest, caller?: Caller): Promise<At<{ count: number; partial: boolean }>> {
    const message = {
      relationshipFilter: toFilter(request.filter),
      optionalLimit: request.limit,
      optionalAllowPartialDeletions: request.allowPartial,
      ...conditionsOf(request),
    }
    const reply = await this.writes.during(
      () => this.channel.unary('DeleteRelationships', message, caller),
      ({ deletedAt }) => deletedAt?.token,
    )
    const partial = reply.deletionProgress === v1.DeleteRelationshipsResponse_DeletionProgress.PARTIAL
    return { value: { count: Number(reply.relationshipsDeletedCount), partial }, token: tokenOf(reply.deletedAt) }
  }

  async deleteObject(request: DeleteObjectRequest, caller?: Caller): Promise<At<number>> {
    const message = { object: toObject(request.object), ...conditionsOf(request) }
    const reply = await this.writes.during(
      () => this.channel.unary('DeleteObject', message, caller),
      ({ deletedAt }) => deletedAt?.token,
    )
    return { value: Number(reply.relationshipsDeletedCount), token: tokenOf(reply.deletedAt) }
  }

  import(batches: AsyncIterable<readonly Relationship[]>, caller: Caller): Promise<number> {
    async function* messages(): AsyncIterable<Encodable<v1.ImportBulkRelationshipsRequest>> {
      for await (const batch of batches) yield { relationships: batch.map(toRelationship) }
    }
    return this.writes.during(
      () => this.channel.import(messages(), caller),
      () => undefined,
    )
  }

  read(filter: Filter, paging: Paging = {}, caller?: Caller): AsyncIterable<Batch<Relationship>> {
    const request = { relationshipFilter: toFilter(filter), optionalLimit: paging.limit, ...pagingOf(paging) }
    return batchesOf(
      this.writes.guarding(paging.consistency, this.channel.stream('ReadRelationships', request, caller)),
      ({ relationship }) => fromRelationship(relationship),
    )
  }

  async *export(filter: Filter | undefined, paging: Paging = {}, caller?: Caller): AsyncIterable<Batch<Relationship>> {
    const request = {
      optionalRelationshipFilter: filter && toFilter(filter),
      optionalLimit: paging.limit,
      ...pagingOf(paging),
    }
    for await (const pages of this.writes.guarding(
      paging.consistency,
      this.channel.stream('ExportBulkRelationships', request, caller),
    )) {
      for (const page of pages)
        yield {
          token: '',
          items: page.relationships.map(fromRelationship),
          cursorAfter: () => tokenOf(page.afterResultCursor),
        }
    }
  }

  async *watch({ after, filters = [] }: WatchRequest, caller?: Caller): AsyncIterable<readonly WatchEvent[]> {
    const request = {
      optionalStartCursor: after === undefined ? undefined : { token: after },
      optionalRelationshipFilters: filters.map(toFilter),
      optionalUpdateKinds: [v1.WatchKind.INCLUDE_SCHEMA_UPDATES],
    }
    for await (const messages of this.channel.watch(request, caller)) yield messages.flatMap(watchEvents)
  }

  async check(
    question: CheckQuestion,
    consistency = MINIMIZE_LATENCY,
    caller?: Caller,
    assuming?: Assumed,
  ): Promise<At<Answer>> {
    const { verdict, token } = await this.checkOne(question, consistency, caller, assuming, false)
    return { value: checkAnswer(verdict), token }
  }

  async explain(
    question: CheckQuestion,
    consistency: Consistency,
    caller: Caller,
    assuming?: Assumed,
  ): Promise<At<Explanation>> {
    const { verdict, token } = await this.checkOne(question, consistency, caller, assuming, true)
    const outer = verdict.debugTrace?.check
    // A bulk check wraps its trace in one more root.
    const trace = assuming?.length ? outer?.subProblems?.traces[0] : outer
    if (!trace) throw new CloveError('unimplemented', 'the server sent no trace')
    return { value: { ...explanationOf(trace), ...verdictOf(checkAnswer(verdict)) }, token }
  }

  async checkMany(
    questions: readonly CheckQuestion[],
    consistency = MINIMIZE_LATENCY,
    caller?: Caller,
    assuming?: Assumed,
  ): Promise<At<(Answer | CloveError)[]>> {
    const { pairs, checkedAt } = await this.checkBulk(questions, consistency, caller, assuming, false)
    return { value: pairs.map(pairResult), token: tokenOf(checkedAt) }
  }

  async listPermissions(
    { resource, subject, context }: PermissionsQuestion,
    consistency = MINIMIZE_LATENCY,
    caller?: Caller,
    assuming?: Assumed,
  ): Promise<At<Found[]>> {
    const request = {
      consistency: toConsistency(consistency),
      resource: toObject(resource),
      subject: toSubject(subject),
      context: context && toStruct(context),
      assuming: assuming?.map(toRelationship),
    }
    const { permissions, checkedAt } = await this.channel
      .unary('ListPermissions', request, caller)
      .catch((error) => this.writes.lost(consistency, error))
    return {
      value: permissions.map((held) => ({ id: held.permission, answer: lookupAnswer(held) })),
      token: tokenOf(checkedAt),
    }
  }

  lookupResources(
    question: ResourcesQuestion,
    paging: LookupPaging = {},
    caller?: Caller,
  ): AsyncIterable<Batch<Found>> {
    const { within, context } = question
    const request = {
      resourceObjectType: question.resourceType,
      permission: question.permission,
      subject: toSubject(question.subject),
      context: context && toStruct(context),
      optionalLimit: paging.limit,
      ...pagingOf(paging),
      assuming: paging.assuming?.map(toRelationship),
      within: within && { parent: toObject(within.object), via: within.via },
    }
    const stream = this.channel.stream(
      within || paging.assuming?.length ? 'FindResources' : 'LookupResources',
      request,
      caller,
    )
    return batchesOf(this.writes.guarding(paging.consistency, stream), (message) => ({
      id: message.resourceObjectId,
      answer: lookupAnswer(message),
    }))
  }

  async *lookupSubjects(
    question: SubjectsQuestion,
    paging: LookupPaging = {},
    caller?: Caller,
  ): AsyncIterable<Batch<Found>> {
    const request = {
      resource: toObject(question.resource),
      permission: question.permission,
      subjectObjectType: question.subjectType,
      optionalSubjectRelation: question.subjectRelation,
      context: question.context && toStruct(question.context),
      optionalConcreteLimit: paging.limit,
      ...pagingOf(paging),
      assuming: paging.assuming?.map(toRelationship),
    }
    const rpc = paging.assuming?.length ? 'FindSubjects' : 'LookupSubjects'
    try {
      yield* batchesOf(
        this.writes.guarding(paging.consistency, this.channel.stream(rpc, request, caller)),
        foundSubject,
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
    question: CheckQuestion,
    consistency: Consistency,
    caller: Caller | undefined,
    assuming: Assumed | undefined,
    withTracing: boolean,
  ): Promise<{ verdict: Decoded<v1.CheckBulkPermissionsResponseItem>; token: string }> {
    if (assuming?.length) {
      const {
        pairs: [pair],
        checkedAt,
      } = await this.checkBulk([question], consistency, caller, assuming, withTracing)
      if (!pair.item) throw pairResult(pair)
      return { verdict: pair.item, token: tokenOf(checkedAt) }
    }
    const saw = this.writes.reading(consistency)
    const reply = await this.channel
      .unary('CheckPermission', { ...toCheck(question), consistency: toConsistency(consistency), withTracing }, caller)
      .catch((error) => this.writes.lost(consistency, error))
    saw(tokenOf(reply.checkedAt))
    return { verdict: reply, token: tokenOf(reply.checkedAt) }
  }

  private async checkBulk(
    questions: readonly CheckQuestion[],
    consistency: Consistency,
    caller: Caller | undefined,
    assuming: Assumed | undefined,
    withTracing: boolean,
  ): Promise<ResponseOf<'CheckBulkPermissions'>> {
    const request = {
      items: questions.map(toCheck),
      consistency: toConsistency(consistency),
      withTracing,
      assuming: assuming?.map(toRelationship),
    }
    const saw = this.writes.reading(consistency)
    const reply = await this.channel
      .unary(assuming?.length ? 'CheckAssuming' : 'CheckBulkPermissions', request, caller)
      .catch((error) => this.writes.lost(consistency, error))
    if (reply.pairs.length !== questions.length)
      throw new CloveError('internal', 'the server did not answer each question once')
    saw(tokenOf(reply.checkedAt))
    return reply
  }
}
