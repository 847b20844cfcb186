import { describe } from 'vitest'
import { openPostgres } from '../../../src/store/open.js'
import { storeContract } from '../../store/contract.js'
import { testDatabase } from '../../support/databases.js'

describe('postgres store', () => storeContract(async () => openPostgres(await testDatabase())))
