import { NONE, type ObjectHandle } from '../graph/reader.js'
import type { ObjectRef, Subject } from '../model/relationship.js'
import { requireDefinition } from '../schema/schema.js'
import type { PlanNode } from './plan.js'
import type { Scope } from './query.js'

// An object needs no relationships to be itself, so the two objects of a question get handles even without any.
const UNSTORED_SUBJECT = -1
const UNSTORED_RESOURCE = -2

/** The subject of a question, in the integers of a scope. */
export class SoughtSubject {
  readonly typeId: number
  readonly object: ObjectHandle
  /** For a subject set, its relation or permission. */
  readonly member: PlanNode | undefined

  constructor(
    private readonly scope: Scope,
    readonly subject: Subject,
  ) {
    const { plan, reader } = scope
    requireDefinition(plan.schema, subject.type)
    this.member = subject.relation === '' ? undefined : plan.node(subject.type, subject.relation)
    this.typeId = plan.vocabulary.typeId(subject.type)
    this.object = reader.object(this.typeId, subject.id) || UNSTORED_SUBJECT
  }

  /** Whether the subject's own object satisfies a node with no relationship: as that subject set, or as `self`. */
  isIdentityOf(node: PlanNode): boolean {
    return this.member ? node.members.includes(this.member) : node.self && node.typeId === this.typeId
  }

  /** A handle for a resource that equals the subject's handle exactly when they are one object. */
  handleOf(typeId: number, { id }: ObjectRef): ObjectHandle {
    if (typeId === this.typeId && id === this.subject.id) return this.object
    const handle = this.scope.reader.object(typeId, id)
    // During a pause, the handle of a subject that has no edges in this view can pass to a newer object.
    return handle === NONE || handle === this.object ? UNSTORED_RESOURCE : handle
  }

  idOf(object: ObjectHandle): string {
    return object === this.object ? this.subject.id : this.scope.reader.idOf(object)
  }
}
