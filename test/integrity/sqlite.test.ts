import { join } from 'node:path'
import Libsql from 'libsql'
import { describe } from 'vitest'
import { tempFolder } from '../support/temp.js'
import { integrityTests } from './signed-rows.js'

describe('integrity on SQLite', () =>
  integrityTests(async () => {
    const path = join(tempFolder(), 'clove.db')
    const tamper = async (sql) => {
      const database = new Libsql(path)
      database.exec(sql)
      database.close()
    }
    return { datastore: `sqlite:${path}`, tamper }
  }))
