// The "Who can" and "What can" tabs: a form for LookupSubjects or LookupResources, with its results in pages.

import { useState } from 'preact/hooks'
import type { LookupMatch } from '../../evaluate/query.js'
import { Badge, EmptyState, ErrorMessage } from '../ui/messages.js'
import { Pager, usePages } from '../ui/pager.js'
import type { QueryBackend } from './query-backend.js'
import { EMPTY_FIELDS, parseType, type QueryFields, toResourcesQuery, toSubjectsQuery } from './query-fields.js'
import { QueryForm } from './query-form.js'

const TEXTS = {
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
const MAX_EXCLUSIONS_SHOWN = 20

interface Props {
  readonly backend: QueryBackend
  /** Whether the panel lists subjects or resources. */
  readonly lookupSide: 'subject' | 'resource'
  /** A check whose fields fill in the form at first. */
  readonly initialFields: QueryFields | undefined
  readonly onExplain: (fields: QueryFields) => void
}

function describeMatch({ id, answer, excluded = [] }: LookupMatch): string {
  const names = excluded
    .slice(0, MAX_EXCLUSIONS_SHOWN)
    .map((each) => each.id + (each.answer.kind === 'yes' ? '' : ' (conditionally)'))
  const more = excluded.length > names.length ? ` and ${excluded.length - names.length} more` : ''
  const everyone = id === '*' && `Everyone${names.length > 0 ? ` except ${names.join(', ')}${more}` : ''}`
  return [everyone, answer.kind === 'conditional' && `Missing context: ${answer.missing.join(', ')}`]
    .filter(Boolean)
    .join('. ')
}

export function LookupPanel({ backend, lookupSide, initialFields, onExplain }: Props) {
  const [draft, setDraft] = useState<QueryFields>(
    initialFields ? { ...initialFields, [lookupSide]: parseType(initialFields[lookupSide]) } : EMPTY_FIELDS,
  )
  const [submitted, setSubmitted] = useState<QueryFields>()
  const pages = usePages<LookupMatch>(
    submitted &&
      (async (cursor) =>
        lookupSide === 'subject'
          ? backend.lookupSubjects(toSubjectsQuery(submitted), cursor)
          : backend.lookupResources(toResourcesQuery(submitted), cursor)),
    [backend, submitted],
  )
  const texts = TEXTS[lookupSide]
  const formatReference = (id: string): string =>
    `${parseType(submitted?.[lookupSide] ?? '')}:${id}${/#.*/.exec(submitted?.[lookupSide] ?? '')?.[0] ?? ''}`
  return (
    <>
      <QueryForm
        fields={draft}
        onEdit={setDraft}
        onSubmit={() => setSubmitted({ ...draft })}
        schema={backend.schema}
        lookupSide={lookupSide}
        action={texts.action}
      />
      <ErrorMessage error={pages.error} />
      {!submitted && <EmptyState title={texts.title}>{texts.hint}</EmptyState>}
      {submitted && pages.items?.length === 0 && (
        <EmptyState title={pages.number > 1 ? 'No more results' : `${texts.none} that permission`} />
      )}
      {submitted && pages.items && pages.items.length > 0 && (
        <div class="scroll">
          <ul class="rows" aria-label="Results">
            {pages.items.map((match) => (
              <li key={match.id}>
                <Badge result={match.answer.kind} /> <code>{formatReference(match.id)}</code>
                <span class="muted grow">{describeMatch(match)}</span>
                {match.id !== '*' && (
                  <button
                    type="button"
                    class="quiet"
                    aria-label={`Why ${formatReference(match.id)}`}
                    onClick={() => onExplain({ ...submitted, [lookupSide]: formatReference(match.id) })}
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
