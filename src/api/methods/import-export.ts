import { v1 } from '@authzed/authzed-node'
import type { Engine } from '../../engine/engine.js'
import { checkLimit } from '../../engine/request-limits.js'
import type { Relationship } from '../../model/relationship.js'
import type { Decoded, Encodable } from '../codec.js'
import { fromFilter, fromPaging, fromRelationship } from '../convert/from-wire.js'
import { type ApiCall, type Method, method } from '../method.js'
import { PermissionsService } from '../messages/newer.js'
import { toRelationship } from '../convert/to-wire.js'

/** SpiceDB lets the deprecated method ask for this much, whatever its flags say. */
const DEPRECATED_MAX_LIMIT = 100_000

async function importBulk(
  engine: Engine,
  requests: AsyncIterable<Decoded<v1.ImportBulkRelationshipsRequest>>,
  call: ApiCall,
): Promise<Encodable<v1.ImportBulkRelationshipsResponse>> {
  async function* batches(): AsyncIterable<Relationship[]> {
    for await (const { relationships } of requests) yield relationships.map(fromRelationship)
  }
  return { numLoaded: String((await engine.import(batches(), call)).value) }
}

async function* exportBulk(
  engine: Engine,
  request: Decoded<v1.ExportBulkRelationshipsRequest>,
  call: ApiCall,
  pageSize = request.optionalLimit,
): AsyncIterable<readonly Encodable<v1.ExportBulkRelationshipsResponse>[]> {
  const given = request.optionalRelationshipFilter && fromFilter(request.optionalRelationshipFilter)
  const filter = given && Object.values(given).some((field) => field !== undefined) ? given : undefined
  for await (const { items, cursorAfter } of engine.export(filter, fromPaging(request, pageSize), call)) {
    yield [
      { relationships: items.map(toRelationship), afterResultCursor: { token: cursorAfter(items[items.length - 1]) } },
    ]
  }
}

export const BULK_METHODS: readonly Method[] = [
  method(
    'clientStream',
    {
      service: PermissionsService,
      name: 'ImportBulkRelationships',
      messages: [v1.ImportBulkRelationshipsRequest, v1.ImportBulkRelationshipsResponse],
      writes: true,
    },
    importBulk,
  ),
  method(
    'clientStream',
    {
      service: v1.ExperimentalService,
      name: 'BulkImportRelationships',
      messages: [v1.BulkImportRelationshipsRequest, v1.BulkImportRelationshipsResponse],
      writes: true,
    },
    importBulk,
  ),
  method(
    'serverStream',
    {
      service: PermissionsService,
      name: 'ExportBulkRelationships',
      messages: [v1.ExportBulkRelationshipsRequest, v1.ExportBulkRelationshipsResponse],
    },
    exportBulk,
  ),
  method(
    'serverStream',
    {
      service: v1.ExperimentalService,
      name: 'BulkExportRelationships',
      messages: [v1.BulkExportRelationshipsRequest, v1.BulkExportRelationshipsResponse],
    },
    (engine, request, call) => {
      const { maxExportPage } = engine.settings
      const limit = checkLimit(request.optionalLimit, Math.max(maxExportPage, DEPRECATED_MAX_LIMIT))
      return exportBulk(engine, request, call, Math.min(limit, maxExportPage))
    },
  ),
]
