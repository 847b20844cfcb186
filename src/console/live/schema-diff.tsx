import { structuredPatch } from 'diff'
import { finish } from '../../model/concurrency/coroutine.js'
import { type Difference, diffSchemas } from '../../schema/diff.js'
import { formatSchema } from '../../schema/print/format.js'
import type { Schema } from '../../schema/schema.js'
import { Prose } from '../ui/messages.js'

const MOST_DIFF_MS = 1000
const MOST_LISTED = 50
const VERBS = {
  added: 'Adds',
  removed: 'Removes',
  expression: 'Changes',
  type: 'Changes the type of',
  comment: 'Changes the comment on',
}

function subjectOf(difference: Difference): string {
  if (difference.of === 'definition') return `the definition \`${difference.definition.name}\``
  if (difference.of === 'caveat') return `the caveat \`${difference.caveat.name}\``
  if (difference.of === 'parameter') return `the parameter \`${difference.name}\` of \`${difference.caveat.name}\``
  const member = `the ${difference.member.kind} \`${difference.definition.name}#${difference.member.name.text}\``
  return difference.of === 'member' ? member : `a subject type \`${difference.allowed.type.text}\` of ${member}`
}

/** Both are formatted first, so that only what matters shows. */
export function SchemaDiff({ before, after }: { readonly before: Schema; readonly after: Schema }) {
  const differences = finish(diffSchemas(before, after)).sort(
    (a, b) => Number(b.edit === 'removed') - Number(a.edit === 'removed'),
  )
  const [was, is] = [before, after].map((schema) => `${formatSchema(schema)}\n`)
  const hunks = structuredPatch('', '', was, is, '', '', { context: 3, timeout: MOST_DIFF_MS })?.hunks
  return (
    <>
      <ul class="summary">
        {differences.slice(0, MOST_LISTED).map((each, index) => (
          <li key={index} class={each.edit}>
            <Prose text={`${VERBS[each.edit]} ${subjectOf(each)}`} />
          </li>
        ))}
        {differences.length > MOST_LISTED && <li>And {differences.length - MOST_LISTED} more</li>}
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
