import { useEffect, useState } from 'preact/hooks'
import { TracePicture } from '../diagrams/trace-diagram.js'
import { Badge, Empty, Fault } from '../ui/messages.js'
import { useTask } from '../ui/use-task.js'
import { type Asked, checkOf, NOTHING_ASKED, subjectText } from './query-fields.js'
import type { Oracle } from './query-backend.js'
import { QuestionForm } from './query-form.js'

const VERBS = { yes: 'has', no: 'does not have', conditional: 'may have', error: 'could not be checked for' }

interface Props {
  readonly oracle: Oracle
  /** The question that is being answered. It is answered again whenever the oracle changes. */
  readonly asked: Asked | undefined
  readonly onAsk: (asked: Asked) => void
}

export function CheckPanel({ oracle, asked, onAsk }: Props) {
  const [draft, setDraft] = useState(asked ?? NOTHING_ASKED)
  useEffect(() => asked && setDraft(asked), [asked])
  const { value, error, busy } = useTask(async () => {
    const question = asked && checkOf(asked)
    return question && { question, root: await oracle.explain(question) }
  }, [oracle, asked])
  return (
    <>
      <QuestionForm
        asked={draft}
        onEdit={setDraft}
        onAsk={() => onAsk({ ...draft })}
        schema={oracle.schema}
        action="Check"
      />
      <Fault error={error} />
      {!asked && <Empty title="Ask a question">See the path that grants access, or each branch that fails to.</Empty>}
      {value && (
        <>
          <p class="verdict" role="status" aria-busy={busy}>
            <Badge result={value.root.result} /> <code>{subjectText(value.question.subject)}</code>{' '}
            {VERBS[value.root.result]} <code>{value.root.name}</code> on{' '}
            <code>{`${value.root.type}:${value.root.id}`}</code>
            {value.root.missing.length > 0 && `. Missing context: ${value.root.missing.join(', ')}`}
          </p>
          {value.root.untraced ? (
            <Empty title="No explanation">This token may not trace checks, or the trace is too large.</Empty>
          ) : (
            <TracePicture root={value.root} subject={subjectText(value.question.subject)} schema={value.root.schema} />
          )}
        </>
      )}
    </>
  )
}
