// Writes a schema and a relationship, and checks a permission, with the official SpiceDB client. Run it in the folder
// of a running server, where it reads the key from clove.key.

import { readFileSync } from 'node:fs'
import { v1 } from '@authzed/authzed-node'

const key = readFileSync('clove.key', 'utf8')
const endpoint = process.argv[2] ?? 'localhost:50051'
const client = v1.NewClient(key, endpoint, v1.ClientSecurity.INSECURE_PLAINTEXT_CREDENTIALS).promises

await client.writeSchema({
  schema: `definition user {}
    definition page { relation author: user; permission edit = author }`,
})

const resource = { objectType: 'page', objectId: 'home' }
const subject = { object: { objectType: 'user', objectId: 'ann' }, optionalRelation: '' }
const relationship = { resource, relation: 'author', subject }
const updates = [{ operation: v1.RelationshipUpdate_Operation.TOUCH, relationship }]
await client.writeRelationships(v1.WriteRelationshipsRequest.create({ updates }))

const answer = await client.checkPermission(v1.CheckPermissionRequest.create({ resource, permission: 'edit', subject }))
console.log(v1.CheckPermissionResponse_Permissionship[answer.permissionship]) // HAS_PERMISSION
