// Ids in relationships are names, and a name can pass from one object to another. So for each object that owns
// relationships, a record says which uid they belong to. Records are relationships themselves, in the types that dual
// writes need anyway: every proxy shares them, and a write can demand one as its precondition.
import { type Clove, decodeId, encodeId, type Filter, type Relationship } from '../../../client/index.js'
import { fetchObject, isClusterReady, type Sender } from '../cluster-reads.js'
import { type ObjectRef, type Resource, storedNameOf } from '../request/target.js'
import { keyOf } from '../rules/inputs.js'
import { ClusterError, StatusError } from '../status.js'
import { readNow, writeIfAllowed } from '../write/delta.js'

/** The schema demands an expiry, but records and markers have to outlast any outage. */
export const NEVER = '9000-01-01T00:00:00Z'
/** Stands for the uid while a proxy is creating the object. */
export const PENDING = 'pending'
export const CONSISTENT = { consistency: 'fully_consistent' } as const

export const recordOf = (id: string, uid: string): Relationship => ({
  resource: `workflow:${id}`,
  relation: 'idempotency_key',
  subject: `activity:${encodeId(uid)}`,
})

/** Matches an object's record, whatever uid it holds. */
export const anyRecord = (id: string): Filter => ({ resourceType: 'workflow', resourceId: id })

const uidIn = ({ subject }: Relationship): string => decodeId(subject.slice('activity:'.length))

export class Records {
  private clusterId: Promise<string> | undefined

  constructor(
    private readonly db: Clove,
    private readonly cluster: Sender,
  ) {}

  /** Undefined for a name that is too long to be part of an id. */
  async idOf(ref: ObjectRef): Promise<string | undefined> {
    const prefix = await this.prefixOf(ref)
    try {
      return encodeId(prefix + keyOf(ref.namespace, ref.name))
    } catch {
      return undefined
    }
  }

  /** The uid, `PENDING`, or undefined if the object has no record. */
  async read(id: string): Promise<string | undefined> {
    const [record] = await readNow(this.db, anyRecord(id))
    return record && uidIn(record)
  }

  /** The uids of all of a resource's objects, by namespace and name. */
  async readAll(resource: Resource): Promise<Map<string, string>> {
    const prefix = await this.prefixOf(resource)
    const uids = new Map<string, string>()
    for await (const record of this.db.read(
      { resourceType: 'workflow', resourceIdPrefix: encodeId(prefix) },
      CONSISTENT,
    ))
      uids.set(decodeId(record.resource.slice('workflow:'.length)).slice(prefix.length), uidIn(record))
    return uids
  }

  /** Records objects that were made without the proxy. False, and nothing is written, if any has a record by now. */
  add(objects: readonly { readonly id: string; readonly uid: string }[]): Promise<boolean> {
    return writeIfAllowed(this.db, {
      touch: objects.map(({ id, uid }) => ({ ...recordOf(id, uid), expiresAt: NEVER })),
      preconditions: objects.map(({ id }) => ({ mustNotMatch: anyRecord(id) })),
    })
  }

  private async prefixOf(resource: Resource): Promise<string> {
    this.clusterId ??= this.readClusterId().catch((error) => {
      this.clusterId = undefined
      throw error
    })
    return `object/${await this.clusterId}/${storedNameOf(resource)}/`
  }

  /**
   * By custom, a cluster is known by the uid of its `kube-system` namespace. Without that in the id, a proxy that was
   * pointed at another cluster would find every object gone, and remove all of their relationships.
   *
   * The id is cached until the proxy stops. An API server that is starting refuses this read too, so the id falls back to
   * `unknown` only if the read still fails once the server is ready.
   */
  private async readClusterId(): Promise<string> {
    const uid = await this.readSystemUid()
    if (uid) return uid
    if (!(await isClusterReady(this.cluster))) throw new StatusError(502, 'the cluster is not ready')
    return (await this.readSystemUid()) || 'unknown'
  }

  private readSystemUid(): Promise<string | undefined> {
    return fetchObject(this.cluster, '/api/v1/namespaces/kube-system').then(
      ({ item }) => item?.uid,
      (error) => (error instanceof ClusterError && error.reply.status === 403 ? undefined : Promise.reject(error)),
    )
  }
}
