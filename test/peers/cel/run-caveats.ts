// Puts caveats to a server, many at a time, and gives what it made of each.
import { v1 } from '@authzed/authzed-node'
import { ANSWERS, describeStatus, FULLY, failure, struct } from '../../support/client.js'

/** SpiceDB refuses to change a caveat's parameters, so no name is used twice. */
let serial = 0

function schemaOf(named) {
  return [
    ...named.map(({ name, parameters, expression }) => `caveat ${name}(${parameters}) {\n${expression}\n}`),
    'definition user {}',
    `definition document {\n${named.map(({ name }) => `relation ${name}: user with ${name}\n`).join('')}}`,
  ].join('\n')
}

const withNames = (caveats) => caveats.map((caveat) => ({ ...caveat, name: `rule_${serial++}` }))
const describeError = ({ code, reason }) => `${code} ${reason ?? ''}`.trim()

/** For each caveat, the error of a schema that holds it, if there is one. */
async function refusals(client, caveats) {
  if (caveats.length === 0) return []
  const written = client.call('WriteSchema', { schema: schemaOf(withNames(caveats)) })
  if (await written.catch(() => false)) return caveats.map(() => undefined)
  if (caveats.length === 1) return [await failure(written)]
  const half = caveats.length >> 1
  return [...(await refusals(client, caveats.slice(0, half))), ...(await refusals(client, caveats.slice(half)))]
}

const answerOfError = (error) => ({ answer: describeError(error), message: error.message })

function answerOf({ response }) {
  if (response.oneofKind === 'error') return answerOfError(describeStatus(response.error))
  const { permissionship, partialCaveatInfo } = response.item
  const missing = [...new Set(partialCaveatInfo?.missingRequiredContext)].sort()
  return { answer: [ANSWERS[permissionship], ...missing].join(' ') }
}

/** SpiceDB fails a whole bulk check for some errors, so the items of a failed one are asked again in halves. */
async function checkAll(client, items) {
  const call = client.call('CheckBulkPermissions', { consistency: FULLY, items })
  const reply = await call.catch(() => undefined)
  if (reply) return reply.pairs.map(answerOf)
  if (items.length === 1) return [answerOfError(await failure(call))]
  const half = items.length >> 1
  return [...(await checkAll(client, items.slice(0, half))), ...(await checkAll(client, items.slice(half)))]
}

/** Each check has a resource and a subject of its own, so that SpiceDB answers none as part of another. */
async function evaluate(client, caveats) {
  if (caveats.length === 0) return []
  const named = withNames(caveats)
  await client.call('WriteSchema', { schema: schemaOf(named) })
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
 * Gives, for each caveat, `refusal` and `message`, or `printed` (as ReadSchema shows it) and `checks` (one for each of
 * its contexts). A caveat marked `suspect` is tried in a schema of its own first.
 */
export async function ask(client, caveats) {
  const errors = new Map()
  const groups = [
    ...caveats.filter(({ suspect }) => suspect).map((caveat) => [caveat]),
    caveats.filter(({ suspect }) => !suspect),
  ]
  for (const group of groups) {
    for (const [at, error] of (await refusals(client, group)).entries()) errors.set(group[at], error)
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
