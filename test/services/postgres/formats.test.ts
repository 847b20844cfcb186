import { describe } from 'vitest'
import { datastoreTests, filesOf, VERSIONS } from '../../promises/released.js'
import { testDatabase } from '../../support/databases.js'
import { query } from '../../support/postgres.js'

describe.each(VERSIONS)('the files of format %s', (version) =>
  datastoreTests(version, 'postgres', async () => {
    const url = await testDatabase()
    await query(url, String(filesOf(version).read('postgres.sql')))
    return url
  }),
)
