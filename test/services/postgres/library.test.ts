import { describe } from 'vitest'
import { open } from '../../../src/client/index.js'
import { clientFactory, closedAtEnd } from '../../library/clients.js'
import { queryTests } from '../../library/query-tests.js'
import { writeTests } from '../../library/write-tests.js'
import { testDatabase } from '../../support/databases.js'

const PAGED = clientFactory('open, paged on PostgreSQL', async () =>
  closedAtEnd(await open({ datastore: await testDatabase(), memoryBudgetBytes: 100_000 })),
)

describe(PAGED.name, () => {
  writeTests(PAGED)
  queryTests(PAGED)
})
