// Sample data and test servers for the tests of backups and of the live migration.
import { onTestFinished, vi } from 'vitest'
import { RemoteServer } from '../../src/backup/operations/remote-server.js'
import { connect } from '../../src/client/index.js'
import { formatRelationship } from '../../src/model/relationship-text.js'
import { startTestServer } from '../../src/testing/index.js'

export const SCHEMA = `use expiration

// A secret remark.
caveat on_site(floor int, tags list<string>) {
	floor < 3 && "staff" in tags
}

definition doc {
	relation parent: doc
	relation viewer: user | user:* | team#member | user with on_site | user with expiration
	relation banned: user
	permission view = viewer + parent->view - banned
}

definition team {
	relation member: user
}

definition user {}`

export const SAMPLES = [
  'doc:plan#banned@user:eve',
  'doc:plan#parent@doc:root',
  'doc:plan#viewer@team:eng#member',
  'doc:plan#viewer@user:ann[on_site:{"tags":["staff","é"]}]',
  'doc:plan#viewer@user:bob[expiration:2099-01-02T03:04:05.678Z]',
  'doc:plan#viewer@user:cal[on_site]',
  'doc:root#viewer@user:*',
  'team:eng#member@user:dee',
]

export const many = (count, stem = 'd') => Array.from({ length: count }, (_, n) => `doc:${stem}${n}#viewer@user:u${n}`)

/** Connects a library client and a `RemoteServer` to a server that the test started. */
export function connectTo({ endpoint, token }) {
  const db = connect({ endpoint, token })
  const remote = new RemoteServer({ endpoint, token })
  onTestFinished(async () => {
    remote.close()
    await db.close()
  })
  const contents = async () => {
    const lines = []
    for await (const page of remote.exportPages((await remote.head()).revision))
      lines.push(...page.relationships.map(formatRelationship))
    return lines.sort()
  }
  return { endpoint, token, db, remote, contents, flags: ['--endpoint', endpoint, '--token', token, '--insecure'] }
}

export async function serverWith(relationships?, schema = relationships && SCHEMA) {
  const server = await startTestServer({ schema, relationships })
  onTestFinished(() => server.close())
  return connectTo(server)
}

/** Records each write that the target gets, as `+key` and `-key`. */
export function recordWrites({ remote }) {
  const writes = []
  const unary = remote.channel.unary.bind(remote.channel)
  vi.spyOn(remote.channel, 'unary').mockImplementation(async (name, request, options) => {
    const reply = await unary(name, request, options)
    if (name === 'WriteSchema') writes.push('schema')
    if (name === 'WriteRelationships')
      writes.push(
        request.updates.map((each) => (each.operation === 3 ? '-' : '+') + each.relationship.resource.objectId),
      )
    return reply
  })
  return writes
}
