// Queries and answers as SpiceDB's official client has them. Both engines are asked through these.
import { v1 } from '@authzed/authzed-node'
import { toRelationship } from '../dist/api/convert/to-wire.js'

export const FULLY_CONSISTENT = { requirement: { oneofKind: 'fullyConsistent', fullyConsistent: true } }

export function toItem({ resource, permission, subject, context }) {
  return {
    resource: { objectType: resource.type, objectId: resource.id },
    permission,
    subject: { object: { objectType: subject.type, objectId: subject.id }, optionalRelation: '' },
    context: context && v1.createStructFromObject(context),
  }
}

export const toMessages = (batch) => batch.map((relationship) => v1.Relationship.create(toRelationship(relationship)))

const isYes = ({ permissionship }) => permissionship === v1.CheckPermissionResponse_Permissionship.HAS_PERMISSION
const distinct = (ids) => [...new Set(ids)].sort()

export function queriesThrough(client, consistency) {
  return {
    check: async (query) => isYes(await client.checkPermission({ ...toItem(query), consistency, withTracing: false })),
    async bulk(queries) {
      const { pairs } = await client.checkBulkPermissions({
        items: queries.map(toItem),
        consistency,
        withTracing: false,
      })
      return pairs.map(({ response }) => isYes(response.item))
    },
    async resources(query) {
      const request = v1.LookupResourcesRequest.create({
        ...toItem(query),
        resourceObjectType: 'document',
        consistency,
      })
      return distinct((await client.lookupResources(request)).map(({ resourceObjectId }) => resourceObjectId))
    },
    async subjects(query) {
      const request = v1.LookupSubjectsRequest.create({ ...toItem(query), subjectObjectType: 'user', consistency })
      return distinct((await client.lookupSubjects(request)).map(({ subject }) => subject.subjectObjectId))
    },
  }
}
