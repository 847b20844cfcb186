// Preloaded into each Node process of a test. Appends its deprecation warnings, which are still printed, to the file
// that the query of this module's URL names.
import { appendFileSync } from 'node:fs'

const path = new URL(import.meta.url).searchParams.get('to')

process.on('warning', ({ name, code, stack }) => {
  if (name === 'DeprecationWarning') appendFileSync(path, `[${code}] in ${process.argv[1]}: ${stack}\n`)
})
