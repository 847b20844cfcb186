// Reads the schema of a past revision from a migration's source, and compares two schemas by meaning.

import type { RemoteServer } from '../backup/operations/remote-server.js'
import { runToCompletion } from '../model/concurrency/coroutine.js'
import { CloveError, messageOf, quote } from '../model/errors.js'
import { compileSchema } from '../schema/compile.js'
import { type Difference, diffSchemas } from '../schema/diff.js'

/**
 * Returns the schema at a past revision.
 *
 * ReadSchema returns only the newest schema, which may be several changes ahead of the relationships being replayed.
 * But the trace of any check holds the whole schema that the check used, so this function makes a traced check.
 */
export async function readSchemaAt({ channel, endpoint }: RemoteServer, revision: string): Promise<string> {
  const consistency = { atExactSnapshot: { token: revision } }
  const { definitions, caveats } = await channel.unary('ReflectSchema', { consistency })
  const [member] = [
    ...definitions.flatMap((each) => each.relations),
    ...definitions.flatMap((each) => each.permissions),
  ]
  if (!member) {
    // With no relation or permission there is nothing to check, but then reflection describes the whole schema.
    const caveatTexts = caveats.map(({ comment, name, parameters, expression }) => {
      const declared = parameters.map((each) => `${each.name} ${each.type}`).join(', ')
      return `${comment}\ncaveat ${name}(${declared}) {\n${expression}\n}`
    })
    return [...caveatTexts, ...definitions.map(({ comment, name }) => `${comment}\ndefinition ${name} {}`)].join('\n')
  }
  const object = { objectType: member.parentDefinitionName, objectId: 'clove-migrate' }
  const check = { consistency, resource: object, permission: member.name, subject: { object }, withTracing: true }
  const text = (await channel.unary('CheckPermission', check)).debugTrace?.schemaUsed
  if (!text) throw new CloveError('unimplemented', `${quote(endpoint)} gives no schema with a traced check`)
  return text
}

/** Names each definition, member or caveat that differs in meaning. Layout and comments do not count. */
export function schemaDifferences(one: string, other: string): string[] {
  if (one === other) return []
  try {
    const differences = runToCompletion(diffSchemas(compileSchema(one), compileSchema(other)))
    return [...new Set(differences.filter(({ edit }) => edit !== 'comment').map(formatLocation))]
  } catch (error) {
    if (!(error instanceof CloveError)) throw error
    return [`text that cannot be compared (${messageOf(error)})`]
  }
}

function formatLocation(difference: Difference): string {
  if ('caveat' in difference) return `caveat ${difference.caveat.name}`
  return difference.definition.name + ('member' in difference ? `#${difference.member.name.text}` : '')
}
