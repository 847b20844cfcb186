// The Check tab: a form for one check, with its answer and its trace diagram.

import { useEffect, useState } from 'preact/hooks'
import { TraceDiagram } from '../diagrams/trace-diagram.js'
import { Badge, EmptyState, ErrorMessage } from '../ui/messages.js'
import { useTask } from '../ui/use-task.js'
import type { QueryBackend } from './query-backend.js'
import { EMPTY_FIELDS, formatSubject, type QueryFields, toCheckQuery } from './query-fields.js'
import { QueryForm } from './query-form.js'

const VERBS = { yes: 'has', no: 'does not have', conditional: 'may have', error: 'could not be checked for' }

interface Props {
  readonly backend: QueryBackend
  /** The check to answer. It is run again whenever the backend changes. */
  readonly submitted: QueryFields | undefined
  readonly onSubmit: (fields: QueryFields) => void
}

export function CheckPanel({ backend, submitted, onSubmit }: Props) {
  const [draft, setDraft] = useState(submitted ?? EMPTY_FIELDS)
  useEffect(() => submitted && setDraft(submitted), [submitted])
  const { value, error, busy } = useTask(async () => {
    const query = submitted && toCheckQuery(submitted)
    return query && { query, root: await backend.explain(query) }
  }, [backend, submitted])
  return (
    <>
      <QueryForm
        fields={draft}
        onEdit={setDraft}
        onSubmit={() => onSubmit({ ...draft })}
        schema={backend.schema}
        action="Check"
      />
      <ErrorMessage error={error} />
      {!submitted && (
        <EmptyState title="Ask a question">See the path that grants access, or each branch that fails to.</EmptyState>
      )}
      {value && (
        <>
          <p class="answer" role="status" aria-busy={busy}>
            <Badge result={value.root.result} /> <code>{formatSubject(value.query.subject)}</code>{' '}
            {VERBS[value.root.result]} <code>{value.root.name}</code> on{' '}
            <code>{`${value.root.type}:${value.root.id}`}</code>
            {value.root.missing.length > 0 && `. Missing context: ${value.root.missing.join(', ')}`}
          </p>
          {value.root.isUntraced ? (
            <EmptyState title="No explanation">This token may not trace checks, or the trace is too large.</EmptyState>
          ) : (
            <TraceDiagram root={value.root} subject={formatSubject(value.query.subject)} schema={value.root.schema} />
          )}
        </>
      )}
    </>
  )
}
