// Translates the subject of a query into the integers that the evaluator compares.

import { NONE, type ObjectHandle } from '../graph/reader.js'
import type { ObjectRef, Subject } from '../model/relationship.js'
import { requireDefinition } from '../schema/schema.js'
import type { PlanNode } from './plan.js'
import type { EvaluationScope } from './query.js'

// A query can be true with no relationship at all, through `self` or when a subject set is checked against itself. So
// its subject and resource get these handles if the graph does not know them.
const UNSTORED_SUBJECT = -1
const UNSTORED_RESOURCE = -2

/**
 * The subject of a query, resolved against one scope. Its constructor throws if the schema does not know the subject's
 * type or relation.
 */
export class QuerySubject {
  readonly typeId: number
  readonly object: ObjectHandle
  /** For a subject set such as `group:eng#member`, the plan node of its relation or permission. */
  readonly member: PlanNode | undefined

  constructor(
    private readonly scope: EvaluationScope,
    readonly subject: Subject,
  ) {
    const { plan, reader } = scope
    requireDefinition(plan.schema, subject.type)
    this.member = subject.relation === '' ? undefined : plan.node(subject.type, subject.relation)
    this.typeId = plan.symbols.typeId(subject.type)
    this.object = reader.object(this.typeId, subject.id) || UNSTORED_SUBJECT
  }

  /**
   * Whether the subject satisfies a node at its own object without any relationship. A subject set does if the node
   * includes that set's relation, and a plain subject does if the node includes `self`.
   */
  isIdentityOf(node: PlanNode): boolean {
    return this.member ? node.members.includes(this.member) : node.self && node.typeId === this.typeId
  }

  /** Returns a handle for a resource. It equals the subject's handle exactly when the two are the same object. */
  handleOf(typeId: number, { id }: ObjectRef): ObjectHandle {
    if (typeId === this.typeId && id === this.subject.id) return this.object
    const handle = this.scope.reader.object(typeId, id)
    // If the subject has no edges in this view, the graph may reuse its handle for a new object while the query is
    // paused. That new object must not be mistaken for the subject.
    return handle === NONE || handle === this.object ? UNSTORED_RESOURCE : handle
  }

  idOf(object: ObjectHandle): string {
    return object === this.object ? this.subject.id : this.scope.reader.idOf(object)
  }
}
