import { expect, test } from 'vitest'
import { open } from '../../../src/client/index.js'
import { closedAtEnd } from '../../library/clients.js'
import { READER, setUpPolicy } from '../../policy/support.js'
import { testDatabase } from '../../support/databases.js'
import { times } from '../../support/seeded.js'

test('two instances on PostgreSQL give a name once, and never bind a deleted role', async () => {
  const datastore = await testDatabase()
  const { serve } = await setUpPolicy({ flags: ['--datastore', datastore], db: closedAtEnd(await open({ datastore })) })
  const nodes = await Promise.all([serve(), serve()])
  const made = await Promise.all(times(20, (n) => nodes[n % 2].boss('POST /api/v2/resources/ten-left/roles', READER)))
  expect(made.map(({ status }) => status).sort()).toEqual([201, ...times(19, () => 409)])
  for (let round = 0; round < 10; round++) {
    const { body: role } = await nodes[0].boss('POST /api/v2/resources/ten-left/roles', {
      ...READER,
      name: `r${round}`,
    })
    const replies = await Promise.all([
      nodes[0].boss(`DELETE /api/v2/roles/${role.id}`),
      nodes[1].boss('POST /api/v2/resources/ten-child/role-bindings', { role_id: role.id, subject_ids: ['usr-ann'] }),
    ])
    expect(['200,404', '400,201']).toContain(replies.map(({ status }) => status).join())
  }
})
