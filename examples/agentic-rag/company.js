// Sets up the example company: its documents, the relationships that say who may see them, and a search index.

import { readFileSync } from 'node:fs'
import { open } from 'clovedb'
import { parse } from 'yaml'
import { SearchIndex } from '../support/search-index.js'

const SCHEMA = `
definition user {}
definition department { relation member: user }
definition document {
  relation owner: user
  relation viewer: user | department#member
  permission view = viewer + owner
  permission edit = owner
}`

export const DEPARTMENT_BY_USER = { alice: 'engineering', bob: 'sales', hr_manager: 'hr', finance_manager: 'finance' }

const EXTRA_GRANTS = [
  'document:sales-guide-005#viewer@department:engineering#member',
  'document:engineering-architecture-001#viewer@department:sales#member',
  'document:hr-policy-001#viewer@department:finance#member',
  'document:sales-proposal-001#viewer@user:alice',
  'document:engineering-guide-006#viewer@user:bob',
  'document:hr-policy-002#viewer@user:finance_manager',
]

export function readCorpus() {
  const corpus = parse(readFileSync(new URL('corpus.yaml', import.meta.url), 'utf8'))
  return Object.entries(corpus).flatMap(([department, categories]) =>
    Object.entries(categories)
      .flatMap(([category, texts]) => Object.entries(texts).map(([title, body]) => ({ category, title, body })))
      .map(({ category, title, body }, index) => {
        const id = `${department}-${category}-${String(index + 1).padStart(3, '0')}`
        const classification = department === 'public' ? 'public' : 'internal'
        return { id, text: `${title}. ${body}`, metadata: { doc_id: id, title, department, classification } }
      }),
  )
}

function viewersOf({ department }) {
  if (department !== 'public') return [`department:${department}#member`]
  return Object.keys(DEPARTMENT_BY_USER).map((user) => `user:${user}`)
}

export async function openCompany(model) {
  const documents = readCorpus()
  const index = new SearchIndex(model)
  const vectors = await model?.embed(documents.map(({ text }) => text))
  for (const [at, document] of documents.entries()) index.add({ ...document, vector: vectors?.[at] })

  const db = await open()
  await db.writeSchema(SCHEMA)
  await db.import([
    ...Object.entries(DEPARTMENT_BY_USER).map(([user, department]) => `department:${department}#member@user:${user}`),
    ...documents.flatMap(({ id, metadata }) =>
      viewersOf(metadata).map((subject) => `document:${id}#viewer@${subject}`),
    ),
    ...EXTRA_GRANTS,
  ])
  return { db, index }
}
