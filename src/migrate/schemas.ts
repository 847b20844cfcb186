import { CloveError, messageOf, quote } from '../model/errors.js'
import { finish } from '../model/concurrency/coroutine.js'
import { compileSchema } from '../schema/compile.js'
import { type Difference, diffSchemas } from '../schema/diff.js'
import type { Remote } from '../backup/operations/remote-server.js'

/**
 * The schema at a past revision. ReadSchema gives only the newest, which may be several changes ahead of the
 * relationships being replayed; but the trace of any check holds the whole schema that it used.
 */
export async function schemaAt({ channel, endpoint }: Remote, revision: string): Promise<string> {
  const consistency = { atExactSnapshot: { token: revision } }
  const { definitions, caveats } = await channel.unary('ReflectSchema', { consistency })
  const [member] = [
    ...definitions.flatMap((each) => each.relations),
    ...definitions.flatMap((each) => each.permissions),
  ]
  if (!member) {
    // There is nothing to check, and nothing that reflection leaves out.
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

/** What differs in meaning, by name. Layout and comments do not count. */
export function schemaDifferences(one: string, other: string): string[] {
  if (one === other) return []
  try {
    const differences = finish(diffSchemas(compileSchema(one), compileSchema(other)))
    return [...new Set(differences.filter(({ edit }) => edit !== 'comment').map(placeOf))]
  } catch (error) {
    if (!(error instanceof CloveError)) throw error
    return [`text that cannot be compared (${messageOf(error)})`]
  }
}

function placeOf(difference: Difference): string {
  if ('caveat' in difference) return `caveat ${difference.caveat.name}`
  return difference.definition.name + ('member' in difference ? `#${difference.member.name.text}` : '')
}
