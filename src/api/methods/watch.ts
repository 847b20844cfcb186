// The handler for Watch. It converts the engine's watch events to responses, one message for each event.

import { v1 } from '@authzed/authzed-node'
import type { WatchEvent, WatchRequest } from '../../engine/watch/watch-service.js'
import { CloveError } from '../../model/errors.js'
import type { Decoded, Encodable } from '../codec.js'
import { fromFilter } from '../convert/from-wire.js'
import { toStruct } from '../convert/struct.js'
import { toUpdate } from '../convert/to-wire.js'
import { defineMethod, type Method } from '../method.js'

function fromWatchRequest(request: Decoded<v1.WatchRequest>): WatchRequest {
  const { optionalObjectTypes: types, optionalRelationshipFilters: filters, optionalUpdateKinds: kinds } = request
  if (types.length > 0 && filters.length > 0) {
    throw new CloveError('invalid_argument', 'a watch takes object types or relationship filters, not both')
  }
  return {
    after: request.optionalStartCursor?.token,
    resourceTypes: types,
    filters: filters.map(fromFilter),
    schemaEvents: kinds.includes(v1.WatchKind.INCLUDE_SCHEMA_UPDATES),
    checkpoints: kinds.includes(v1.WatchKind.INCLUDE_CHECKPOINTS),
  }
}

function toWatchResponse(event: WatchEvent): Encodable<v1.WatchResponse> {
  const metadata = event.metadata && toStruct(event.metadata)
  const updates = event.kind === 'updates' ? event.updates : []
  return {
    changesThrough: { token: event.token },
    updates: updates.map(toUpdate),
    schemaUpdated: event.kind === 'schema',
    isCheckpoint: event.kind === 'checkpoint',
    optionalTransactionMetadata: metadata,
    fullRevisionMetadata: metadata && [metadata],
  }
}

export const WATCH_METHOD: Method = defineMethod(
  'serverStream',
  { service: v1.WatchService, name: 'Watch', messages: [v1.WatchRequest, v1.WatchResponse] },
  async function* (engine, request, call) {
    for await (const events of engine.watch(fromWatchRequest(request), call)) yield events.map(toWatchResponse)
  },
)
