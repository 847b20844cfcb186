// Handlers for bulk import and bulk export, under their current and their deprecated names.

import { v1 } from '@authzed/authzed-node'
import type { Engine } from '../../engine/engine.js'
import { validateLimit } from '../../engine/request-limits.js'
import type { Relationship } from '../../model/relationship.js'
import type { Decoded, Encodable } from '../codec.js'
import { fromFilter, fromPaging, fromRelationship } from '../convert/from-wire.js'
import { toRelationship } from '../convert/to-wire.js'
import { PermissionsService } from '../messages/newer.js'
import { type ApiCall, defineMethod, type Method } from '../method.js'

/** SpiceDB accepts a limit this large in BulkExportRelationships, whatever its flags say. */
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
  const requestFilter = request.optionalRelationshipFilter && fromFilter(request.optionalRelationshipFilter)
  const filter =
    requestFilter && Object.values(requestFilter).some((field) => field !== undefined) ? requestFilter : undefined
  for await (const { items, cursorAfter } of engine.export(filter, fromPaging(request, pageSize), call)) {
    yield [
      { relationships: items.map(toRelationship), afterResultCursor: { token: cursorAfter(items[items.length - 1]) } },
    ]
  }
}

export const IMPORT_EXPORT_METHODS: readonly Method[] = [
  defineMethod(
    'clientStream',
    {
      service: PermissionsService,
      name: 'ImportBulkRelationships',
      messages: [v1.ImportBulkRelationshipsRequest, v1.ImportBulkRelationshipsResponse],
      isWrite: true,
    },
    importBulk,
  ),
  defineMethod(
    'clientStream',
    {
      service: v1.ExperimentalService,
      name: 'BulkImportRelationships',
      messages: [v1.BulkImportRelationshipsRequest, v1.BulkImportRelationshipsResponse],
      isWrite: true,
    },
    importBulk,
  ),
  defineMethod(
    'serverStream',
    {
      service: PermissionsService,
      name: 'ExportBulkRelationships',
      messages: [v1.ExportBulkRelationshipsRequest, v1.ExportBulkRelationshipsResponse],
    },
    exportBulk,
  ),
  defineMethod(
    'serverStream',
    {
      service: v1.ExperimentalService,
      name: 'BulkExportRelationships',
      messages: [v1.BulkExportRelationshipsRequest, v1.BulkExportRelationshipsResponse],
    },
    (engine, request, call) => {
      const { maxExportPage } = engine.settings
      const limit = validateLimit(request.optionalLimit, Math.max(maxExportPage, DEPRECATED_MAX_LIMIT))
      return exportBulk(engine, request, call, Math.min(limit, maxExportPage))
    },
  ),
]
