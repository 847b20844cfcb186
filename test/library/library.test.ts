import { describe } from 'vitest'
import { changeTests } from './write-tests.js'
import { WAYS } from './clients.js'
import { questionTests } from './query-tests.js'

describe.for(WAYS)('$name', (way) => {
  changeTests(way)
  questionTests(way)
})
