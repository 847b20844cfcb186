import { describe } from 'vitest'
import { open } from '../../../src/client/index.js'
import { changeTests } from '../../library/write-tests.js'
import { closedAtEnd, way } from '../../library/clients.js'
import { questionTests } from '../../library/query-tests.js'
import { testDatabase } from '../../support/databases.js'

const PAGED = way('open, paged on PostgreSQL', async () =>
  closedAtEnd(await open({ datastore: await testDatabase(), memoryBudgetBytes: 100_000 })),
)

describe(PAGED.name, () => {
  changeTests(PAGED)
  questionTests(PAGED)
})
