import { useMemo } from 'preact/hooks'
import type { Scope } from '../../evaluate/query.js'
import { type Asked, askedOf } from '../queries/query-fields.js'
import { Badge, Empty, Fault, LABELS, MARKS, Prose } from '../ui/messages.js'
import { expectationFaults, type Outcome, outcomeOf } from './analysis.js'
import type { Claim, Workspace } from './workspace.js'

interface RowProps {
  readonly number: number
  readonly claim: Claim
  readonly outcome: Outcome
  /** With none, removes it. */
  readonly onEdit: (claim?: Claim) => void
  readonly onExplain: (asked: Asked) => void
}

function Row({ number, claim, outcome: { question, actual, fault }, onEdit, onExplain }: RowProps) {
  const state = fault || (actual && actual !== claim.expected) ? 'no' : actual && 'yes'
  return (
    <li class="claim">
      <span
        class={`mark ${state ?? ''}`}
        role="img"
        aria-label={state === 'yes' ? 'Holds' : state ? 'Fails' : 'Not run'}
      >
        {state ? MARKS[state] : '·'}
      </span>
      <input
        aria-label={`Assertion ${number}`}
        placeholder="document:plan#view@user:ann"
        spellcheck={false}
        value={claim.text}
        onInput={({ currentTarget }) => onEdit({ ...claim, text: currentTarget.value })}
      />
      <select
        aria-label={`Expected answer ${number}`}
        value={claim.expected}
        onChange={({ currentTarget }) => onEdit({ ...claim, expected: currentTarget.value as Claim['expected'] })}
      >
        {(['yes', 'no', 'conditional'] as const).map((kind) => (
          <option key={kind} value={kind}>
            {LABELS[kind]}
          </option>
        ))}
      </select>
      <button
        type="button"
        class="quiet"
        aria-label={`Explain assertion ${number}`}
        disabled={!actual}
        onClick={() => question && onExplain(askedOf(question))}
      >
        Why?
      </button>
      <button type="button" class="quiet" aria-label={`Remove assertion ${number}`} onClick={() => onEdit()}>
        ×
      </button>
      {state === 'no' && (
        <small>{fault ? <Prose text={fault} /> : `The answer is: ${LABELS[actual ?? 'error'].toLowerCase()}.`}</small>
      )}
    </li>
  )
}

interface Props extends Pick<Workspace, 'assertions' | 'expectations'> {
  readonly scope: Scope | undefined
  readonly onEdit: (assertions: readonly Claim[]) => void
  readonly onExplain: (asked: Asked) => void
}

export function AssertionsCard({ assertions, expectations, scope, onEdit, onExplain }: Props) {
  const outcomes = useMemo(() => assertions.map((claim) => outcomeOf(claim, scope)), [assertions, scope])
  const faults = useMemo(() => expectationFaults(expectations, scope), [expectations, scope])
  const run = outcomes.filter(({ actual, fault }) => actual || fault).length
  const held = outcomes.filter(({ actual }, index) => actual === assertions[index].expected).length
  return (
    <section class="card" aria-label="Assertions">
      <header>
        <h2>Assertions</h2>
        <span role="status">
          {scope && run > 0 && (
            <Badge result={held === run && faults.length === 0 ? 'yes' : 'no'}>{`${held} of ${run} hold`}</Badge>
          )}
        </span>
        <button type="button" class="quiet" onClick={() => onEdit([...assertions, { expected: 'yes', text: '' }])}>
          Add an assertion
        </button>
      </header>
      {assertions.length === 0 && (
        <Empty title="No assertions yet">
          An assertion is a check with its expected answer. They run again on every edit.
        </Empty>
      )}
      <div class="scroll">
        <ul class="claims">
          {assertions.map((claim, index) => (
            <Row
              key={index}
              number={index + 1}
              claim={claim}
              outcome={outcomes[index]}
              onExplain={onExplain}
              onEdit={(next) => onEdit(assertions.toSpliced(index, 1, ...(next ? [next] : [])))}
            />
          ))}
        </ul>
        {faults.map((fault) => (
          <Fault key={fault} error={`expected relations: ${fault}`} />
        ))}
      </div>
    </section>
  )
}
