import { v1 } from '@authzed/authzed-node'
import type { Engine } from '../../engine/engine.js'
import type { Answer } from '../../evaluate/query.js'
import { CloveError } from '../../model/errors.js'
import type { CheckAssumingRequest } from '../messages/clove.js'
import type { Decoded, Encodable } from '../codec.js'
import { fromAssumed, fromCheck, fromConsistency } from '../convert/from-wire.js'
import { type ApiCall, type Method, method } from '../method.js'
import { PermissionsService } from '../messages/newer.js'
import { toStatus } from '../status.js'
import { CHECK_PERMISSIONSHIP, toCaveatInfo } from '../convert/to-wire.js'
import { type TracedAnswer, tracedAnswers } from '../convert/debug-trace.js'

function toVerdict(result: Answer | TracedAnswer): Encodable<v1.CheckBulkPermissionsResponseItem> {
  if ('answer' in result) return { ...toVerdict(result.answer), debugTrace: result.debugTrace }
  return { permissionship: CHECK_PERMISSIONSHIP[result.kind], partialCaveatInfo: toCaveatInfo(result) }
}

export async function checkBulk(
  engine: Engine,
  request: Decoded<v1.BulkCheckPermissionRequest> & Partial<Decoded<CheckAssumingRequest>>,
  call: ApiCall,
): Promise<Encodable<v1.CheckBulkPermissionsResponse>> {
  const { items } = request
  const asking = [items.map(fromCheck), fromConsistency(request.consistency), call, fromAssumed(request)] as const
  const { value: results, token } = await (request.withTracing
    ? tracedAnswers(engine, asking, true)
    : engine.checkMany(...asking))
  const pairs = results.map((result, index) => {
    const request = items[index] as Encodable<v1.CheckBulkPermissionsRequestItem>
    return result instanceof CloveError ? { request, error: toStatus(result) } : { request, item: toVerdict(result) }
  })
  return { checkedAt: { token }, pairs }
}

export const CHECK_METHODS: readonly Method[] = [
  method(
    'unary',
    {
      service: PermissionsService,
      name: 'CheckPermission',
      messages: [v1.CheckPermissionRequest, v1.CheckPermissionResponse],
      // Older clients send this in place of the field.
      switchHeaders: { withTracing: 'io.spicedb.requestdebuginfo' },
    },
    async (engine, request, call) => {
      const question = fromCheck(request)
      const consistency = fromConsistency(request.consistency)
      if (request.withTracing) {
        const {
          value: [result],
          token,
        } = await tracedAnswers(engine, [[question], consistency, call], false)
        if (result instanceof CloveError) throw result
        return { checkedAt: { token }, ...toVerdict(result) }
      }
      const { value, token } = await engine.check(question, consistency, call)
      return {
        checkedAt: { token },
        permissionship: CHECK_PERMISSIONSHIP[value.kind],
        partialCaveatInfo: toCaveatInfo(value),
      }
    },
  ),
  method(
    'unary',
    {
      service: PermissionsService,
      name: 'CheckBulkPermissions',
      messages: [v1.CheckBulkPermissionsRequest, v1.CheckBulkPermissionsResponse],
    },
    checkBulk,
  ),
  method(
    'unary',
    {
      service: v1.ExperimentalService,
      name: 'BulkCheckPermission',
      messages: [v1.BulkCheckPermissionRequest, v1.BulkCheckPermissionResponse],
    },
    checkBulk,
  ),
]
