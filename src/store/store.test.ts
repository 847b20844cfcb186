import { join } from 'node:path'
import { describe } from 'vitest'
import { storeContract } from '../../test/store/contract.js'
import { tempFolder } from '../../test/support/temp.js'
import { openMemoryStore, openSqliteStore } from './sqlite/open.js'

describe('memory store', () => storeContract(openMemoryStore))
describe('sqlite store', () => storeContract(() => openSqliteStore(join(tempFolder(), 'test.db'))))
