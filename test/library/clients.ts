// Fixtures for tests that use the client library: a schema, client factories and matchers.

import { expect, onTestFinished } from 'vitest'
import { connect, open } from '../../src/client/index.js'
import { startTestServer } from '../../src/testing/index.js'

export const SCHEMA = `use expiration
caveat on_floor(floor int, badge int) { floor == badge }
definition user {}
definition group { relation member: user | group#member }
definition folder {
  relation parent: folder
  relation viewer: user
  permission view = viewer + parent->view
}
definition page {
  relation parent: folder
  relation author: user
  relation viewer: user | user:* | group#member | user with on_floor | user with expiration
  relation banned: user
  permission edit = author
  permission view = (viewer + edit + parent->view) - banned
}`

export function closedAtEnd(closable) {
  onTestFinished(() => closable.close())
  return closable
}

/**
 * Describes one way to get a client. `openEmpty` returns a client with no schema, and `openWith` returns one with
 * SCHEMA and the given relationships.
 */
export const clientFactory = (name, openEmpty) => ({
  name,
  openEmpty,
  async openWith(...touch) {
    const db = await openEmpty()
    await db.writeSchema(SCHEMA)
    if (touch.length > 0) await db.import(touch)
    return db
  },
})

export const CLIENT_FACTORIES = [
  clientFactory('open', async () => closedAtEnd(await open())),
  clientFactory('connect', async () => closedAtEnd(connect(closedAtEnd(await startTestServer())))),
]

export const textOf = ({ resource, relation, subject }) => `${resource}#${relation}@${subject}`
/** Matches a CloveError by its code and message. */
export const failure = (code, message = /./) => ({
  name: expect.stringMatching(/^(Clove|Schema)Error$/),
  code,
  message: expect.stringMatching(message),
})
