// Writes caveats to a server and checks them, many at a time, and returns the outcome for each.

import { v1 } from '@authzed/authzed-node'
import { ANSWERS, describeStatus, FULLY, failure, struct } from '../../support/client.js'

/** SpiceDB refuses to change a caveat's parameters, so no name is used twice. */
let serial = 0

function buildSchema(named) {
  return [
    ...named.map(({ name, parameters, expression }) => `caveat ${name}(${parameters}) {\n${expression}\n}`),
    'definition user {}',
    `definition document {\n${named.map(({ name }) => `relation ${name}: user with ${name}\n`).join('')}}`,
  ].join('\n')
}

const withNames = (caveats) => caveats.map((caveat) => ({ ...caveat, name: `rule_${serial++}` }))
const describeError = ({ code, reason }) => `${code} ${reason ?? ''}`.trim()

/** Returns, for each caveat, the error from writing a schema that holds it, or undefined if it is accepted. */
async function schemaErrors(client, caveats) {
  if (caveats.length === 0) return []
  const written = client.call('WriteSchema', { schema: buildSchema(withNames(caveats)) })
  if (await written.catch(() => false)) return caveats.map(() => undefined)
  if (caveats.length === 1) return [await failure(written)]
  const half = caveats.length >> 1
  return [...(await schemaErrors(client, caveats.slice(0, half))), ...(await schemaErrors(client, caveats.slice(half)))]
}

const errorToAnswer = (error) => ({ answer: describeError(error), message: error.message })

function toAnswer({ response }) {
  if (response.oneofKind === 'error') return errorToAnswer(describeStatus(response.error))
  const { permissionship, partialCaveatInfo } = response.item
  const missing = [...new Set(partialCaveatInfo?.missingRequiredContext)].sort()
  return { answer: [ANSWERS[permissionship], ...missing].join(' ') }
}

/** SpiceDB fails a whole bulk check for some errors, so the items of a failed one are retried in halves. */
async function checkAll(client, items) {
  const call = client.call('CheckBulkPermissions', { consistency: FULLY, items })
  const reply = await call.catch(() => undefined)
  if (reply) return reply.pairs.map(toAnswer)
  if (items.length === 1) return [errorToAnswer(await failure(call))]
  const half = items.length >> 1
  return [...(await checkAll(client, items.slice(0, half))), ...(await checkAll(client, items.slice(half)))]
}

/** Each check has a resource and a subject of its own, so that SpiceDB answers none as part of another. */
async function evaluate(client, caveats) {
  if (caveats.length === 0) return []
  const named = withNames(caveats)
  await client.call('WriteSchema', { schema: buildSchema(named) })
  const { schemaText } = await client.call('ReadSchema')
  const printed = new Map(
    [...schemaText.matchAll(/^caveat (\w+)\(.*\n((?:\t.*\n)+)\}/gm)].map(([, name, text]) => [name, text.trim()]),
  )
  const checks = named.flatMap(({ name, contexts }) =>
    contexts.map(({ stored, request }, index) => {
      const resource = { objectType: 'document', objectId: `${name}_${index}` }
      const subject = { object: { objectType: 'user', objectId: resource.objectId } }
      return {
        relationship: {
          resource,
          relation: name,
          subject,
          optionalCaveat: { caveatName: name, context: struct(stored) },
        },
        item: { resource, permission: name, subject, context: struct(request) },
      }
    }),
  )
  const operation = v1.RelationshipUpdate_Operation.CREATE
  await client.call('WriteRelationships', { updates: checks.map(({ relationship }) => ({ operation, relationship })) })
  const answers = await checkAll(
    client,
    checks.map(({ item }) => item),
  )
  await client.call('DeleteRelationships', { relationshipFilter: { resourceType: 'document' } })
  return named.map(({ name, contexts }) => ({ printed: printed.get(name), checks: answers.splice(0, contexts.length) }))
}

/**
 * Returns an outcome for each caveat. A rejected one has `refusal` and `message`. An accepted one has `printed` (as
 * ReadSchema shows it) and `checks` (one for each context). A caveat marked `suspect` is first tried in a schema of its
 * own.
 */
export async function runCaveats(client, caveats) {
  const errors = new Map()
  const groups = [
    ...caveats.filter(({ suspect }) => suspect).map((caveat) => [caveat]),
    caveats.filter(({ suspect }) => !suspect),
  ]
  for (const group of groups) {
    for (const [index, error] of (await schemaErrors(client, group)).entries()) errors.set(group[index], error)
  }
  const results = await evaluate(
    client,
    caveats.filter((caveat) => !errors.get(caveat)),
  )
  return caveats.map((caveat) => {
    const error = errors.get(caveat)
    return error ? { refusal: describeError(error), message: error.message } : results.shift()
  })
}
