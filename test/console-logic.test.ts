import { expect, test } from 'vitest'
import { selectVisibleSteps } from '../src/console/diagrams/visible-steps.js'
import { createLocalBackend } from '../src/console/playground/local-backend.js'
import { formatWorkspace, parseWorkspace } from '../src/console/playground/workspace.js'
import { parseRelationship } from '../src/model/relationship-text.js'
import { compileSchema } from '../src/schema/compile.js'
import { createScope } from '../src/validate/validate.js'

/** Returns the names of the deciding steps, which the diagram colours, without the root. */
async function reasonsFor(expression, lines) {
  const schema = compileSchema(`
    caveat open(hour int) { hour > 8 }
    definition user {}
    definition team { relation member: user }
    definition doc {
      relation one: user | team#member with open
      relation two: user
      relation three: user
      permission view = ${expression}
    }`)
  const scope = createScope(
    schema,
    lines.map((line) => parseRelationship(line)),
    0,
  )
  const root = await createLocalBackend(schema, scope).explain({
    resource: { type: 'doc', id: 'plan' },
    permission: 'view',
    subject: { type: 'user', id: 'ann', relation: '' },
    context: { hour: 3 },
  })
  return selectVisibleSteps(root, schema, new Map())
    .flatMap(({ isDeciding, step }) => (isDeciding ? step.name : []))
    .slice(1)
}

test.each([
  ['(one - two) + three', 'one two three', 'three'],
  ['(one & two) + three', 'one three', 'three'],
  ['one - (two & three)', 'two', 'one'],
  ['one - (two & three)', 'one two', 'one'],
  ['one - (two & three)', 'one two three', 'two three'],
  ['one - (two - three)', 'one two', 'two'],
  ['(one - two) + three', 'one two', 'two three'],
  ['one & (two + three)', 'one', 'two three'],
])('in %s, for a holder of %s, the reasons are %s', async (expression, held, reasons) => {
  const lines = held.split(' ').map((name) => `doc:plan#${name}@user:ann`)
  expect(await reasonsFor(expression, lines)).toEqual(reasons.split(' '))
})

test('a path whose caveat is false is not given as the reason for a yes', async () => {
  const lines = ['doc:plan#one@team:ops#member[open]', 'team:ops#member@user:ann', 'doc:plan#one@user:ann']
  expect(await reasonsFor('one', lines)).toEqual(['one'])
})

test('an exclusion whose caveat is false is not given as the reason for a no', async () => {
  const lines = ['doc:plan#one@team:ops#member[open]', 'team:ops#member@user:ann']
  expect(await reasonsFor('two - one', lines)).toEqual(['two'])
})

test('saving keeps the other keys of a file that only a Go YAML parser accepts', () => {
  const origin = `schema: "definition user {}"# why\nvalidation: {\nuser:a#pal: [\n]}\nassertions:\n  assertTrue:\n  -\n`
  const saved = formatWorkspace(parseWorkspace('a.yaml', origin))
  expect(parseWorkspace('a.yaml', saved)).toMatchObject({ assertions: [], expectations: [['user:a#pal', []]] })
  expect(saved).toContain('# why')
})

test('saving keeps comments and anchors, and writes the edits', () => {
  const origin = `schema: &text |
  definition user {}
copy: *text
assertions:
  # why
  assertTrue:
    - doc:a#view@user:ann # note
  assertFalse:
    - doc:gone#view@user:ann
`
  const opened = parseWorkspace('a.yaml', origin)
  const added = [
    { expected: 'yes', text: 'doc:b#view@user:ann' },
    { expected: 'conditional', text: 'doc:c#view@user:ann' },
  ]
  const edits = { schema: 'definition robot {}\n', assertions: [opened.assertions[0], ...added] }
  const saved = formatWorkspace({ ...opened, ...edits })
  expect(parseWorkspace('a.yaml', saved)).toMatchObject(edits)
  for (const kept of ['# why', '# note', 'copy: *text']) expect(saved).toContain(kept)
})
