// Shows how an edited schema differs from the stored one: a summary with removals first, and then a line diff.

import { structuredPatch } from 'diff'
import { runToCompletion } from '../../model/concurrency/coroutine.js'
import { type Difference, diffSchemas } from '../../schema/diff.js'
import { formatSchema } from '../../schema/print/format.js'
import type { Schema } from '../../schema/schema.js'
import { TextWithCode } from '../ui/messages.js'

const MAX_DIFF_MS = 1000
const MAX_LISTED = 50
const VERBS = {
  added: 'Adds',
  removed: 'Removes',
  expression: 'Changes',
  type: 'Changes the type of',
  comment: 'Changes the comment on',
}

function describeTarget(difference: Difference): string {
  if (difference.of === 'definition') return `the definition \`${difference.definition.name}\``
  if (difference.of === 'caveat') return `the caveat \`${difference.caveat.name}\``
  if (difference.of === 'parameter') return `the parameter \`${difference.name}\` of \`${difference.caveat.name}\``
  const member = `the ${difference.member.kind} \`${difference.definition.name}#${difference.member.name.text}\``
  return difference.of === 'member' ? member : `a subject type \`${difference.allowed.type.text}\` of ${member}`
}

/** Both schemas are formatted before they are compared, so that differences in layout do not appear. */
export function SchemaDiff({ before, after }: { readonly before: Schema; readonly after: Schema }) {
  const differences = runToCompletion(diffSchemas(before, after)).sort(
    (a, b) => Number(b.edit === 'removed') - Number(a.edit === 'removed'),
  )
  const [beforeText, afterText] = [before, after].map((schema) => `${formatSchema(schema)}\n`)
  const hunks = structuredPatch('', '', beforeText, afterText, '', '', { context: 3, timeout: MAX_DIFF_MS })?.hunks
  return (
    <>
      <ul class="summary">
        {differences.slice(0, MAX_LISTED).map((each, index) => (
          <li key={index} class={each.edit}>
            <TextWithCode text={`${VERBS[each.edit]} ${describeTarget(each)}`} />
          </li>
        ))}
        {differences.length > MAX_LISTED && <li>And {differences.length - MAX_LISTED} more</li>}
      </ul>
      {hunks?.map(({ oldStart, lines }) => (
        <pre key={oldStart} class="diff">
          {lines.map((line, index) => {
            const Tag = line[0] === '+' ? 'ins' : line[0] === '-' ? 'del' : 'span'
            return <Tag key={index}>{line}</Tag>
          })}
        </pre>
      )) ?? <p class="muted">The two are too different to compare line by line.</p>}
    </>
  )
}
