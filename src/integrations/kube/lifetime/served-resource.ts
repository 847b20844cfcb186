import { currentVersionOf, OWN_HEADERS, type Sender } from '../cluster-reads.js'
import type { Resource } from '../request/target.js'
import { isNotFound } from '../status.js'

/**
 * A resource, in a version that the cluster serves. The one that the rules name may be retired at any time, as in the
 * upgrade of a custom resource. An object has the same uid in every version, so any other will do to follow it.
 */
export class ServedResource {
  constructor(
    public current: Resource,
    private readonly cluster: Sender,
    private readonly signal: AbortSignal,
  ) {}

  /** Runs a read, and if that throws a 404, runs it once more in another version, where there is one. */
  async read<T>(work: (resource: Resource) => Promise<T>): Promise<T> {
    const tried = this.current
    try {
      return await work(tried)
    } catch (error) {
      const other = isNotFound(error) && (await this.otherThan(tried))
      if (!other) throw error
      this.current = other
      return work(other)
    }
  }

  private async otherThan(tried: Resource): Promise<Resource | undefined> {
    const { cluster, signal } = this
    if (!tried.apiGroup) return undefined
    const url = `/apis/${encodeURIComponent(tried.apiGroup)}`
    const { status, body } = await cluster.send({ method: 'GET', url, headers: OWN_HEADERS, signal })
    const group: { versions?: { version: string }[] } = status === 200 ? JSON.parse(body.toString()) : {}
    // A version of the group need not have each of its resources.
    for (const { version } of group.versions ?? []) {
      if (version === tried.apiVersion) continue
      const other = { ...tried, apiVersion: version }
      if ((await currentVersionOf(cluster, other, signal)) !== undefined) return other
    }
    return undefined
  }
}
