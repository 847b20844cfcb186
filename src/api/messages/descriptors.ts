// Provides the protobuf descriptors of the whole API. gRPC server reflection serves them, and role conditions are
// type-checked against them.

import { v1 } from '@authzed/authzed-node'
import type { FileRegistry } from '@bufbuild/protobuf'
import {
  file_google_protobuf_any,
  file_google_protobuf_duration,
  file_google_protobuf_struct,
  file_google_protobuf_timestamp,
} from '@bufbuild/protobuf/wkt'
import { assert } from '../../model/errors.js'
import { ErrorInfo, Status } from '../status.js'
import { Violations } from './buf-validate.js'
import { AssumeRequest, CloveService } from './clove.js'
import { buildRegistry, type FileOutline } from './descriptors-builder.js'
import { ErrorReason, PermissionsService } from './newer.js'

let registry: FileRegistry | undefined

/**
 * Returns the descriptors of the four `authzed.api.v1` services and Clove's own, with every message that they use and
 * the details of their errors. They are built on first use.
 */
export function apiRegistry(): FileRegistry {
  registry ??= buildRegistry(
    [
      file_google_protobuf_any,
      file_google_protobuf_duration,
      file_google_protobuf_struct,
      file_google_protobuf_timestamp,
    ],
    fileOutlines(),
  )
  return registry
}

/** Types keep the file names that they have in SpiceDB's API, so a tool that knows both sees no conflict. */
function fileOutlines(): FileOutline[] {
  // The official client exports this type only as the type of a field.
  const trace = v1.CheckPermissionResponse.fields.find(({ name }) => name === 'debug_trace')
  assert(trace?.kind === 'message', 'a check can hold a trace')
  return [
    { name: 'google/rpc/status.proto', messages: [Status] },
    { name: 'google/rpc/error_details.proto', messages: [ErrorInfo] },
    { name: 'buf/validate/validate.proto', messages: [Violations] },
    {
      name: 'authzed/api/v1/error_reason.proto',
      enums: [['authzed.api.v1.ErrorReason', ErrorReason, 'ERROR_REASON_']],
    },
    {
      name: 'authzed/api/v1/core.proto',
      messages: [v1.RelationshipUpdate, v1.PermissionRelationshipTree, v1.ZedToken, v1.Cursor, v1.PartialCaveatInfo],
    },
    { name: 'authzed/api/v1/debug.proto', messages: [trace.T()] },
    { name: 'authzed/api/v1/permission_service.proto', services: [PermissionsService] },
    { name: 'authzed/api/v1/schema_service.proto', services: [v1.SchemaService] },
    { name: 'authzed/api/v1/watch_service.proto', services: [v1.WatchService] },
    { name: 'authzed/api/v1/experimental_service.proto', services: [v1.ExperimentalService] },
    { name: 'clove/v1/clove_service.proto', messages: [AssumeRequest], services: [CloveService] },
  ]
}
