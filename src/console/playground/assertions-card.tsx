// The playground's Assertions card: an editable list of checks with their expected answers, run again after each edit.

import { useMemo } from 'preact/hooks'
import type { EvaluationScope } from '../../evaluate/query.js'
import { type QueryFields, toQueryFields } from '../queries/query-fields.js'
import { Badge, EmptyState, ErrorMessage, RESULT_LABELS, RESULT_SYMBOLS, TextWithCode } from '../ui/messages.js'
import { type AssertionOutcome, checkExpectations, runAssertion } from './analysis.js'
import type { Assertion, Workspace } from './workspace.js'

interface RowProps {
  readonly number: number
  readonly assertion: Assertion
  readonly outcome: AssertionOutcome
  /** Call it with no argument to remove the assertion. */
  readonly onEdit: (assertion?: Assertion) => void
  readonly onExplain: (fields: QueryFields) => void
}

function Row({ number, assertion, outcome: { query, actual, error }, onEdit, onExplain }: RowProps) {
  const state = error || (actual && actual !== assertion.expected) ? 'no' : actual && 'yes'
  return (
    <li class="assertion">
      <span
        class={`mark ${state ?? ''}`}
        role="img"
        aria-label={state === 'yes' ? 'Holds' : state ? 'Fails' : 'Not run'}
      >
        {state ? RESULT_SYMBOLS[state] : '·'}
      </span>
      <input
        aria-label={`Assertion ${number}`}
        placeholder="document:plan#view@user:ann"
        spellcheck={false}
        value={assertion.text}
        onInput={({ currentTarget }) => onEdit({ ...assertion, text: currentTarget.value })}
      />
      <select
        aria-label={`Expected answer ${number}`}
        value={assertion.expected}
        onChange={({ currentTarget }) =>
          onEdit({ ...assertion, expected: currentTarget.value as Assertion['expected'] })
        }
      >
        {(['yes', 'no', 'conditional'] as const).map((kind) => (
          <option key={kind} value={kind}>
            {RESULT_LABELS[kind]}
          </option>
        ))}
      </select>
      <button
        type="button"
        class="quiet"
        aria-label={`Explain assertion ${number}`}
        disabled={!actual}
        onClick={() => query && onExplain(toQueryFields(query))}
      >
        Why?
      </button>
      <button type="button" class="quiet" aria-label={`Remove assertion ${number}`} onClick={() => onEdit()}>
        ×
      </button>
      {state === 'no' && (
        <small>
          {error ? <TextWithCode text={error} /> : `The answer is: ${RESULT_LABELS[actual ?? 'error'].toLowerCase()}.`}
        </small>
      )}
    </li>
  )
}

interface Props extends Pick<Workspace, 'assertions' | 'expectations'> {
  readonly scope: EvaluationScope | undefined
  readonly onEdit: (assertions: readonly Assertion[]) => void
  readonly onExplain: (fields: QueryFields) => void
}

export function AssertionsCard({ assertions, expectations, scope, onEdit, onExplain }: Props) {
  const outcomes = useMemo(() => assertions.map((assertion) => runAssertion(assertion, scope)), [assertions, scope])
  const expectationErrors = useMemo(() => checkExpectations(expectations, scope), [expectations, scope])
  const runCount = outcomes.filter(({ actual, error }) => actual || error).length
  const passedCount = outcomes.filter(({ actual }, index) => actual === assertions[index].expected).length
  return (
    <section class="card" aria-label="Assertions">
      <header>
        <h2>Assertions</h2>
        <span role="status">
          {scope && runCount > 0 && (
            <Badge
              result={passedCount === runCount && expectationErrors.length === 0 ? 'yes' : 'no'}
            >{`${passedCount} of ${runCount} hold`}</Badge>
          )}
        </span>
        <button type="button" class="quiet" onClick={() => onEdit([...assertions, { expected: 'yes', text: '' }])}>
          Add an assertion
        </button>
      </header>
      {assertions.length === 0 && (
        <EmptyState title="No assertions yet">
          An assertion is a check with its expected answer. They run again on every edit.
        </EmptyState>
      )}
      <div class="scroll">
        <ul class="assertions">
          {assertions.map((assertion, index) => (
            <Row
              key={index}
              number={index + 1}
              assertion={assertion}
              outcome={outcomes[index]}
              onExplain={onExplain}
              onEdit={(next) => onEdit(assertions.toSpliced(index, 1, ...(next ? [next] : [])))}
            />
          ))}
        </ul>
        {expectationErrors.map((message) => (
          <ErrorMessage key={message} error={`expected relations: ${message}`} />
        ))}
      </div>
    </section>
  )
}
