// However a bad id comes in, the error quotes it as it was typed, names the character, and says what to do.
import { Readable } from 'node:stream'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { connect, open, ref } from '../src/client/index.js'
import { toCheckQuery } from '../src/console/queries/query-fields.js'
import { quote } from '../src/model/errors.js'
import { validate } from '../src/validate/validate.js'
import { errorOf, SCHEMA, useServer } from './cli/in-process.js'

const IDS = [
  ['ann@example.com', '`@`'],
  ['plan.pdf', '`.`'],
  ['urn:ann', '`:`'],
  ['ann#1234', '`#`'],
  ['https://example.com/a#1', '`:`'],
  ['Ann B Lee', 'a space'],
  ['ann[1]b', '`[`'],
  ['{ann}', '`{`'],
  ['zoë', '`ë` (U+00EB)'],
  ['ann\u200b', 'the character U+200B'],
]

const failureOf = (call) =>
  Promise.resolve()
    .then(call)
    .then(
      () => ({ message: 'accepted' }),
      (error) => error,
    )

describe.each(IDS)('the id %j', (id, character) => {
  const pairs = [
    [`doc:${id}`, 'user:ann'],
    ['doc:plan', `user:${id}`],
  ]
  function expectExplained(message, way) {
    for (const part of [quote(id), character, 'is not allowed', 'encode the id']) expect(message, way).toContain(part)
    expect(message, way).not.toContain('secret')
  }

  test.each(['embedded', 'remote'])('in the %s library', async (kind) => {
    const db = await (kind === 'remote' ? connect(await useServer()) : open())
    onTestFinished(() => db.close())
    await db.writeSchema(SCHEMA)
    const calls = [
      ...pairs.flatMap(([resource, subject]) => [
        () => db.write({ touch: [`${resource}#viewer@${subject}`] }),
        () => db.write({ touch: [{ resource, relation: 'viewer', subject }] }),
        () => db.can(resource, 'view', subject),
      ]),
      () => db.write({ touch: [`doc:${id}#viewer@user:ann[noted:{"note":"secret"}]`] }),
      ...['resourceId', 'resourceIdPrefix', 'subjectId'].map(
        (key) => () => db.delete({ resourceType: 'doc', subjectType: 'user', [key]: id }),
      ),
      () => ref('user', id),
    ]
    for (const call of calls) {
      const { code, message } = await failureOf(call)
      expectExplained(message, String(call))
      expect(code).toBe('invalid_argument')
    }
  })

  test('on the command line', async () => {
    await useServer()
    for (const [resource, subject] of pairs) {
      const commands = [
        ['relationship touch', resource, 'viewer', subject],
        ['relationship touch', `${resource}#viewer@${subject}`],
        ['relationship read', resource, 'viewer', subject],
        ['relationship watch --filter', `${resource}#viewer@${subject}`],
        ['permission check', resource, 'view', subject],
        ['permission bulk', `${resource}#view@${subject}`],
      ]
      for (const command of commands) expectExplained(await errorOf(...command), command.join(' '))
      const stdin = Readable.from([Buffer.from(`${resource} viewer ${subject}\n`)])
      const spy = vi.spyOn(process, 'stdin', 'get').mockReturnValue(stdin)
      expectExplained(await errorOf('relationship touch').finally(() => spy.mockRestore()), 'standard input')
    }
  })

  test('in a validation file', () => {
    const parts = pairs.flatMap(([resource, subject]) => [
      { relationships: `${resource}#viewer@${subject}` },
      { assertions: { assertTrue: [`${resource}#view@${subject} with {"note":"secret"}`] } },
      { validation: { [`${resource}#view`]: [`[${subject}] is <doc:plan#viewer>`] } },
      { validation: { 'doc:plan#view': [`[${subject}] is <${resource}#viewer>`] } },
    ])
    for (const part of parts) {
      const { errors } = validate({ name: 'a.yaml', text: JSON.stringify({ schema: SCHEMA, ...part }) })
      expectExplained(errors[0].message, JSON.stringify(part))
    }
  })

  test('in a console query', async () => {
    for (const [resource, subject] of pairs) {
      const { message } = await failureOf(() => toCheckQuery({ resource, permission: 'view', subject, context: '' }))
      expectExplained(message, resource)
      expect(message).toMatch(resource === 'doc:plan' ? 'invalid subject' : 'invalid resource id')
    }
  })
})
