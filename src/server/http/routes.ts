// The HTTP gateway's routes. Each comes from its method's `google.api.http` option, so there is no list to maintain
// here.

import type { Method } from '../../api/method.js'
import { METHODS } from '../../api/methods.js'

function toRouteEntries(method: Method): [string, Method][] {
  const rule = method.info.options['google.api.http'] as { readonly post?: string } | undefined
  return rule?.post ? [[rule.post, method]] : []
}

/** Maps each URL path to the method that a POST to it calls. */
export const ROUTES: ReadonlyMap<string, Method> = new Map(METHODS.flatMap(toRouteEntries))
