import { useState } from 'preact/hooks'
import type { Found } from '../../evaluate/query.js'
import { Badge, Empty, Fault } from '../ui/messages.js'
import { Pager, usePages } from '../ui/pager.js'
import { type Asked, NOTHING_ASKED, resourcesOf, subjectsOf, typeIn } from './query-fields.js'
import type { Oracle } from './query-backend.js'
import { QuestionForm } from './query-form.js'

const WORDS = {
  subject: {
    action: 'List subjects',
    title: 'Who can?',
    hint: 'List everyone who has a permission on one resource.',
    none: 'Nobody has',
  },
  resource: {
    action: 'List resources',
    title: 'What can they reach?',
    hint: 'List every resource on which one subject has a permission.',
    none: 'Nothing gives',
  },
}
const MOST_EXCLUSIONS_SHOWN = 20

interface Props {
  readonly oracle: Oracle
  readonly open: 'subject' | 'resource'
  /** A check to start the form from. */
  readonly like: Asked | undefined
  readonly onExplain: (asked: Asked) => void
}

function noteOn({ id, answer, excluded = [] }: Found): string {
  const names = excluded
    .slice(0, MOST_EXCLUSIONS_SHOWN)
    .map((each) => each.id + (each.answer.kind === 'yes' ? '' : ' (conditionally)'))
  const more = excluded.length > names.length ? ` and ${excluded.length - names.length} more` : ''
  const everyone = id === '*' && `Everyone${names.length > 0 ? ` except ${names.join(', ')}${more}` : ''}`
  return [everyone, answer.kind === 'conditional' && `Missing context: ${answer.missing.join(', ')}`]
    .filter(Boolean)
    .join('. ')
}

export function LookupPanel({ oracle, open, like, onExplain }: Props) {
  const [draft, setDraft] = useState<Asked>(like ? { ...like, [open]: typeIn(like[open]) } : NOTHING_ASKED)
  const [asked, setAsked] = useState<Asked>()
  const pages = usePages<Found>(
    asked &&
      (async (cursor) =>
        open === 'subject' ? oracle.subjects(subjectsOf(asked), cursor) : oracle.resources(resourcesOf(asked), cursor)),
    [oracle, asked],
  )
  const words = WORDS[open]
  const nameOf = (id: string): string =>
    `${typeIn(asked?.[open] ?? '')}:${id}${/#.*/.exec(asked?.[open] ?? '')?.[0] ?? ''}`
  return (
    <>
      <QuestionForm
        asked={draft}
        onEdit={setDraft}
        onAsk={() => setAsked({ ...draft })}
        schema={oracle.schema}
        open={open}
        action={words.action}
      />
      <Fault error={pages.error} />
      {!asked && <Empty title={words.title}>{words.hint}</Empty>}
      {asked && pages.items?.length === 0 && (
        <Empty title={pages.number > 1 ? 'No more results' : `${words.none} that permission`} />
      )}
      {asked && pages.items && pages.items.length > 0 && (
        <div class="scroll">
          <ul class="rows" aria-label="Results">
            {pages.items.map((found) => (
              <li key={found.id}>
                <Badge result={found.answer.kind} /> <code>{nameOf(found.id)}</code>
                <span class="muted grow">{noteOn(found)}</span>
                {found.id !== '*' && (
                  <button
                    type="button"
                    class="quiet"
                    aria-label={`Why ${nameOf(found.id)}`}
                    onClick={() => onExplain({ ...asked, [open]: nameOf(found.id) })}
                  >
                    Why?
                  </button>
                )}
              </li>
            ))}
          </ul>
        </div>
      )}
      <Pager pages={pages} />
    </>
  )
}
