import { openPostgres } from '../../../src/store/open.js'
import { compareWithModel } from '../../model/compare/families.js'
import { testDatabase } from '../../support/databases.js'

async function storage() {
  const url = await testDatabase()
  return { open: () => openPostgres(url), durable: true, shared: true }
}

compareWithModel([
  { name: 'two nodes on PostgreSQL', cases: 4, profileOverrides: {}, storage, covers: ['schema change'] },
  { name: 'two nodes on PostgreSQL, paged', cases: 4, profileOverrides: {}, storage, paged: true, covers: [] },
])
