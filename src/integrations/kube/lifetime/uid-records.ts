// Stores the uid records, which say which object the relationships under a name belong to (see object-lifetimes.ts).
//
// A record is itself a relationship, `workflow:object/CLUSTER/RESOURCE/KEY#idempotency_key@activity:UID`, in the
// definitions that dual writes need anyway. So all proxies share the records, and a write can have one as its
// precondition.

import { type Clove, decodeId, encodeId, type Filter, type Relationship } from '../../../client/index.js'
import { type ClusterSender, fetchObject, isClusterReady } from '../cluster-reads.js'
import { canonicalGroupResource, type ObjectRef, type Resource } from '../request/target.js'
import { objectKey } from '../rules/inputs.js'
import { ClusterError, StatusError } from '../status.js'
import { readLatest, tryWrite } from '../write/delta.js'

/** The schema requires an expiry, but records and workflow markers have to outlast any outage. */
export const NEVER_EXPIRES = '9000-01-01T00:00:00Z'
/** Takes the place of the uid in a record while a proxy is creating the object. */
export const PENDING = 'pending'
export const CONSISTENT = { consistency: 'fully_consistent' } as const

export const uidRecord = (id: string, uid: string): Relationship => ({
  resource: `workflow:${id}`,
  relation: 'idempotency_key',
  subject: `activity:${encodeId(uid)}`,
})

/** Matches an object's record, whatever uid it holds. */
export const recordFilter = (id: string): Filter => ({ resourceType: 'workflow', resourceId: id })

const recordedUid = ({ subject }: Relationship): string => decodeId(subject.slice('activity:'.length))

/** Reads and adds the uid records of one cluster. Every read is fully consistent. */
export class UidRecords {
  private clusterId: Promise<string> | undefined

  constructor(
    private readonly db: Clove,
    private readonly cluster: ClusterSender,
  ) {}

  /** Returns undefined for a name that is too long to be part of an id. */
  async recordIdFor(ref: ObjectRef): Promise<string | undefined> {
    const prefix = await this.idPrefixFor(ref)
    try {
      return encodeId(prefix + objectKey(ref.namespace, ref.name))
    } catch {
      return undefined
    }
  }

  /** Returns the recorded uid, `PENDING`, or undefined if the object has no record. */
  async read(id: string): Promise<string | undefined> {
    const [record] = await readLatest(this.db, recordFilter(id))
    return record && recordedUid(record)
  }

  /** Returns the recorded uids of all of a resource's objects, by object key. */
  async readAll(resource: Resource): Promise<Map<string, string>> {
    const prefix = await this.idPrefixFor(resource)
    const uids = new Map<string, string>()
    for await (const record of this.db.read(
      { resourceType: 'workflow', resourceIdPrefix: encodeId(prefix) },
      CONSISTENT,
    ))
      uids.set(decodeId(record.resource.slice('workflow:'.length)).slice(prefix.length), recordedUid(record))
    return uids
  }

  /**
   * Records objects that were created without the proxy. If any of them has a record by now, writes nothing and returns
   * false.
   */
  add(objects: readonly { readonly id: string; readonly uid: string }[]): Promise<boolean> {
    return tryWrite(this.db, {
      touch: objects.map(({ id, uid }) => ({ ...uidRecord(id, uid), expiresAt: NEVER_EXPIRES })),
      preconditions: objects.map(({ id }) => ({ mustNotMatch: recordFilter(id) })),
    })
  }

  private async idPrefixFor(resource: Resource): Promise<string> {
    this.clusterId ??= this.readClusterId().catch((error) => {
      this.clusterId = undefined
      throw error
    })
    return `object/${await this.clusterId}/${canonicalGroupResource(resource)}/`
  }

  /**
   * Returns the uid of the `kube-system` namespace, which by convention identifies a cluster. Without it in the record
   * ids, a proxy that was pointed at another cluster would find every object gone, and remove all of their
   * relationships.
   *
   * The id is cached until the proxy stops. An API server that is starting rejects this read too, so the id falls back
   * to `unknown` only if the read still fails once the server is ready.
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
