import { describe } from 'vitest'
import { CLIENT_FACTORIES } from './clients.js'
import { queryTests } from './query-tests.js'
import { writeTests } from './write-tests.js'

describe.for(CLIENT_FACTORIES)('$name', (factory) => {
  writeTests(factory)
  queryTests(factory)
})
