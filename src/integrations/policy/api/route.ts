// The interface between the HTTP layer in handler.ts and the routes: what a route receives, and what it may return.
//
// To add a route, add its handler to one of the `*-routes.ts` files, or to a new one that `routesOf` in handler.ts
// lists. Follow these rules:
//
// - The handler must call `authorize` itself. handler.ts only authenticates the caller.
// - A path may have one `:id`, and only in a place that `ID_IN_PATH` in handler.ts matches. For a new kind of path,
//   extend that pattern, or the route answers 404.
// - A route that can revoke access must be a PATCH or a DELETE, and must write through `RoleRepository.write`.
//   Otherwise the token cache could still allow a check after the reply (see `ConsistencyStrategy`).

import type { Entity } from '../catalog.js'

/** An authenticated request. */
export interface ApiRequest {
  readonly actor: Entity
  readonly query: URLSearchParams
  /** Returns the entity that the path's `:id` names. */
  target(): Entity
  /** Returns the parsed body, or throws a 400 if it is not JSON. */
  body(): unknown
  /** Throws a `RequestError` unless the caller may do the action on the resource. The check is fully consistent. */
  authorize(action: string, resource: Entity): Promise<void>
}

/** Returns the body of a 200 response (undefined for an empty one), or a `Created`. */
export type RouteHandler = (request: ApiRequest) => Promise<unknown>

/** Handlers, keyed by `METHOD /path`. */
export type Routes = Readonly<Record<string, RouteHandler>>

/** Wraps a body that is to be sent with status 201. */
export class Created {
  constructor(readonly body: unknown) {}
}

export const SUCCESS = { success: true }

/** Returns a list response. If the request has `?manager=`, it holds only the items with that manager. */
export function filterByManager<T extends { readonly manager?: string }>(
  { query }: ApiRequest,
  items: readonly T[],
): { data: T[] } {
  const manager = query.get('manager')
  return { data: items.filter((item) => manager === null || (item.manager ?? '') === manager) }
}
