// Handlers for CheckPermission, CheckBulkPermissions and the deprecated BulkCheckPermission.

import { v1 } from '@authzed/authzed-node'
import type { Engine } from '../../engine/engine.js'
import type { Answer } from '../../evaluate/query.js'
import { CloveError } from '../../model/errors.js'
import type { Decoded, Encodable } from '../codec.js'
import { checkWithTraces, type TracedAnswer } from '../convert/debug-trace.js'
import { fromAssumed, fromCheck, fromConsistency } from '../convert/from-wire.js'
import { CHECK_PERMISSIONSHIP, toCaveatInfo } from '../convert/to-wire.js'
import type { CheckAssumingRequest } from '../messages/clove.js'
import { PermissionsService } from '../messages/newer.js'
import { type ApiCall, defineMethod, type Method } from '../method.js'
import { toStatus } from '../status.js'

function toCheckResult(result: Answer | TracedAnswer): Encodable<v1.CheckBulkPermissionsResponseItem> {
  if ('answer' in result) return { ...toCheckResult(result.answer), debugTrace: result.debugTrace }
  return { permissionship: CHECK_PERMISSIONSHIP[result.kind], partialCaveatInfo: toCaveatInfo(result) }
}

/** Also serves CheckAssuming, whose request adds the `assuming` field. */
export async function checkBulk(
  engine: Engine,
  request: Decoded<v1.BulkCheckPermissionRequest> & Partial<Decoded<CheckAssumingRequest>>,
  call: ApiCall,
): Promise<Encodable<v1.CheckBulkPermissionsResponse>> {
  const { items } = request
  const checkArgs = [items.map(fromCheck), fromConsistency(request.consistency), call, fromAssumed(request)] as const
  const { value: results, token } = await (request.withTracing
    ? checkWithTraces(engine, checkArgs, true)
    : engine.checkMany(...checkArgs))
  const pairs = results.map((result, index) => {
    const request = items[index] as Encodable<v1.CheckBulkPermissionsRequestItem>
    return result instanceof CloveError
      ? { request, error: toStatus(result) }
      : { request, item: toCheckResult(result) }
  })
  return { checkedAt: { token }, pairs }
}

export const CHECK_METHODS: readonly Method[] = [
  defineMethod(
    'unary',
    {
      service: PermissionsService,
      name: 'CheckPermission',
      messages: [v1.CheckPermissionRequest, v1.CheckPermissionResponse],
      // Older clients send this header instead of setting the field.
      flagHeaders: { withTracing: 'io.spicedb.requestdebuginfo' },
    },
    async (engine, request, call) => {
      const query = fromCheck(request)
      const consistency = fromConsistency(request.consistency)
      if (request.withTracing) {
        const {
          value: [result],
          token,
        } = await checkWithTraces(engine, [[query], consistency, call], false)
        if (result instanceof CloveError) throw result
        return { checkedAt: { token }, ...toCheckResult(result) }
      }
      const { value, token } = await engine.check(query, consistency, call)
      return {
        checkedAt: { token },
        permissionship: CHECK_PERMISSIONSHIP[value.kind],
        partialCaveatInfo: toCaveatInfo(value),
      }
    },
  ),
  defineMethod(
    'unary',
    {
      service: PermissionsService,
      name: 'CheckBulkPermissions',
      messages: [v1.CheckBulkPermissionsRequest, v1.CheckBulkPermissionsResponse],
    },
    checkBulk,
  ),
  defineMethod(
    'unary',
    {
      service: v1.ExperimentalService,
      name: 'BulkCheckPermission',
      messages: [v1.BulkCheckPermissionRequest, v1.BulkCheckPermissionResponse],
    },
    checkBulk,
  ),
]
