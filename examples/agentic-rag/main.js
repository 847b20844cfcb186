// Asks the agent one question as each of the example's users, and prints what each is told.
//
//     npm run example:agentic [-- --user bob --attempts 3 "a question"]

import { parseArgs } from 'node:util'
import { createAuthorizer } from 'clovedb/rag'
import { modelFromEnv, NO_MODEL_NOTICE } from '../support/model.js'
import { DEPARTMENT_BY_USER, openCompany } from './company.js'
import { createAgent } from './graph.js'

async function main() {
  const { values, positionals } = parseArgs({
    options: { user: { type: 'string' }, attempts: { type: 'string', default: '2' } },
    allowPositionals: true,
  })
  const model = modelFromEnv(process.env)
  console.log(model?.notice ?? NO_MODEL_NOTICE)
  const { db, index } = await openCompany(model)
  try {
    const { ask } = createAgent({ db, index, model })
    const question = positionals.length > 0 ? positionals.join(' ') : 'What are the salary bands and paid holidays?'
    for (const user of values.user === undefined ? Object.keys(DEPARTMENT_BY_USER) : [values.user]) {
      const { reasoning, answer } = await ask(user, question, Number(values.attempts))
      const visible = await createAuthorizer({ client: db }).allowedIds(user)
      console.log(`\n${user}, who may read ${visible.length} documents, asks: ${question}`)
      console.log([...reasoning, answer].join('\n'))
    }
  } finally {
    await db.close()
  }
}

await main().catch((error) => {
  console.error(`error: ${error.message}`)
  process.exitCode = 1
})
