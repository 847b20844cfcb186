// Draws the trace of a check as an SVG tree, with a box for each step. Steps that decided the answer are coloured, and
// a click expands or collapses a step.
//
// The trace arrives as a tree of `Step`s, from live/wire.ts or playground/local-backend.ts. Drawing has three stages:
// 1. visible-steps.ts picks the steps to show. It marks them with deciding-steps.ts, and labels them with step-role.ts.
// 2. `layOutTrace` makes a box for each of those steps, and adds a box for the subject wherever a grant ends.
// 3. layout.ts positions the boxes and their links, and `TraceDiagram` renders them.

import { useMemo, useState } from 'preact/hooks'
import type { Schema } from '../../schema/schema.js'
import type { Step } from '../queries/query-backend.js'
import { RESULT_LABELS, RESULT_SYMBOLS } from '../ui/messages.js'
import { effectiveResult } from './deciding-steps.js'
import { type Box, computeLayout, textWidth, truncate } from './layout.js'
import { LinkLabel } from './link-label.js'
import { nextChildCount, selectVisibleSteps, type VisibleStep } from './visible-steps.js'

const LINE_HEIGHT = 16
const NO_EXPANSIONS = new Map<string, number>()

interface TraceBox extends Box {
  readonly lines: readonly (readonly [style: string, text: string])[]
  /** The CSS class that colours the box. */
  readonly tone: string
  readonly visibleStep?: VisibleStep
}

function createBox(
  key: string,
  tone: string,
  texts: Readonly<Record<string, string | false>>,
  visibleStep?: VisibleStep,
): TraceBox {
  const lines = Object.entries(texts).filter((entry): entry is [string, string] => Boolean(entry[1]))
  return {
    key,
    tone,
    lines,
    visibleStep,
    width: textWidth(lines.map(([, text]) => text)) + 22,
    height: lines.length * LINE_HEIGHT + 12,
  }
}

function stepBox(visibleStep: VisibleStep): TraceBox {
  const { step, role, childCount, isDeciding } = visibleStep
  const hidden = step.steps.length - childCount
  const isBlocking = isDeciding && role.isExclusion && effectiveResult(step) === 'yes'
  const texts = {
    name: `${RESULT_SYMBOLS[step.result]} ${step.name}${isBlocking ? ' (blocks)' : ''}`,
    object: `${step.type}:${step.id}`,
    caveat: step.caveats.length > 0 && `if ${step.caveats.join(', ')}`,
    missing: step.missing.length > 0 && `needs ${step.missing.join(', ')}`,
    more: step.repeat ? 'shown elsewhere' : hidden > 0 && `+ ${hidden} more`,
  }
  return createBox(visibleStep.key, isDeciding ? (isBlocking ? 'no' : step.result) : 'idle', texts, visibleStep)
}

/** Returns true if `step` could have got its result through `child`. */
const canExplainResult = (step: Step, child: Step): boolean =>
  step.result === 'yes' ? effectiveResult(child) === 'yes' : effectiveResult(child) !== 'no'

const linkLabel = ({ role, step: { gate } }: VisibleStep): string =>
  [role.label, gate && `if ${gate.caveat} ${RESULT_SYMBOLS[gate.result]}`].filter(Boolean).join(' ')

function layOutTrace(steps: readonly VisibleStep[], subject: string) {
  // A path ends at a relation that contains the subject directly, and not through a subject set.
  const pathEnds = steps.filter(
    ({ step, isDeciding }) =>
      isDeciding && !step.repeat && step.result !== 'no' && step.steps.every((child) => !canExplainResult(step, child)),
  )
  const links = [
    ...steps.flatMap((visibleStep) => {
      const { parent, key, role, isDeciding } = visibleStep
      const result = effectiveResult(visibleStep.step)
      const tone = isDeciding ? (role.isExclusion && result === 'yes' ? 'no' : result) : 'idle'
      return parent === undefined
        ? []
        : { from: parent, to: key, label: linkLabel(visibleStep), tone: role.isExclusion ? `${tone} dashed` : tone }
    }),
    ...pathEnds.map(({ key, step, role }) => ({
      from: key,
      to: `${key}/end`,
      label: '',
      tone: role.isExclusion ? 'no' : step.result,
    })),
  ]
  return computeLayout(
    [...steps.map(stepBox), ...pathEnds.map(({ key }) => createBox(`${key}/end`, 'subject', { name: subject }))],
    links,
    true,
  )
}

interface Props {
  readonly root: Step
  readonly subject: string
  readonly schema: Schema | undefined
}

export function TraceDiagram({ root, subject, schema }: Props) {
  const [clicks, setClicks] = useState({ root, expansions: NO_EXPANSIONS })
  const expansions = clicks.root === root ? clicks.expansions : NO_EXPANSIONS
  const { width, height, boxes, links } = useMemo(
    () => layOutTrace(selectVisibleSteps(root, schema, expansions), subject),
    [root, expansions, subject, schema],
  )

  function interactionProps({ visibleStep, lines }: TraceBox) {
    const label = [
      visibleStep && RESULT_LABELS[visibleStep.step.result],
      visibleStep && linkLabel(visibleStep),
      ...lines.map(([, text]) => text.replace(/^[✓✕?!] /, '')),
    ]
      .filter(Boolean)
      .join(', ')
    if (!visibleStep || visibleStep.step.steps.length === 0) return { role: 'img' as const, 'aria-label': label }
    const onClick = (): void =>
      setClicks({ root, expansions: new Map(expansions).set(visibleStep.key, nextChildCount(visibleStep)) })
    function onKeyDown(event: KeyboardEvent): void {
      if (event.key !== 'Enter' && event.key !== ' ') return
      event.preventDefault()
      onClick()
    }
    return {
      role: 'button' as const,
      'aria-label': label,
      'aria-expanded': visibleStep.childCount > 0,
      tabindex: 0,
      onClick,
      onKeyDown,
    }
  }

  return (
    <figure class="diagram" aria-label="How the check was decided">
      <svg width={width} height={height} role="presentation">
        {links.map(({ to, path, label, x, y, tone }) => (
          <g key={to} class={`link ${tone}`}>
            <path d={path} />
            <LinkLabel x={x} y={y} text={label} />
          </g>
        ))}
        {boxes.map((box) => (
          <g
            key={box.key}
            class={`node ${box.tone}`}
            transform={`translate(${box.x} ${box.y})`}
            {...interactionProps(box)}
          >
            <title>{box.lines.map(([, text]) => text).join('\n')}</title>
            <rect width={box.width} height={box.height} rx={box.visibleStep ? 7 : 14} />
            {box.lines.map(([style, text], index) => (
              <text key={style} class={style} x="11" y={18 + index * LINE_HEIGHT}>
                {truncate(text)}
              </text>
            ))}
          </g>
        ))}
      </svg>
    </figure>
  )
}
