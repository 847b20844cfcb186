// Finds an API version in which a resource can be read. The version that the rules name may be retired at any time, as
// in the upgrade of a custom resource. An object has the same uid in every version, so any served one will do for
// tracking it.

import { type ClusterSender, fetchCurrentVersion, PROXY_HEADERS } from '../cluster-reads.js'
import type { Resource } from '../request/target.js'
import { isNotFound } from '../status.js'

/** A resource whose `current` API version switches to a served one when a read gets 404. */
export class ServedResource {
  constructor(
    public current: Resource,
    private readonly cluster: ClusterSender,
    private readonly signal: AbortSignal,
  ) {}

  /**
   * Runs a read. If it throws a 404 and the cluster serves the resource in another version, runs it once more in that
   * one.
   */
  async read<T>(work: (resource: Resource) => Promise<T>): Promise<T> {
    const tried = this.current
    try {
      return await work(tried)
    } catch (error) {
      const other = isNotFound(error) && (await this.findOtherVersion(tried))
      if (!other) throw error
      this.current = other
      return work(other)
    }
  }

  private async findOtherVersion(tried: Resource): Promise<Resource | undefined> {
    const { cluster, signal } = this
    if (!tried.apiGroup) return undefined
    const url = `/apis/${encodeURIComponent(tried.apiGroup)}`
    const { status, body } = await cluster.send({ method: 'GET', url, headers: PROXY_HEADERS, signal })
    const group: { versions?: { version: string }[] } = status === 200 ? JSON.parse(body.toString()) : {}
    // A version of the group need not have each of its resources.
    for (const { version } of group.versions ?? []) {
      if (version === tried.apiVersion) continue
      const other = { ...tried, apiVersion: version }
      if ((await fetchCurrentVersion(cluster, other, signal)) !== undefined) return other
    }
    return undefined
  }
}
