import { describe } from 'vitest'
import { changeTests } from './changes.js'
import { WAYS } from './clients.js'
import { questionTests } from './questions.js'

describe.for(WAYS)('$name', (way) => {
  changeTests(way)
  questionTests(way)
})
