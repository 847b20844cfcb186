import { useMemo, useState } from 'preact/hooks'
import type { Schema } from '../../schema/schema.js'
import type { Step } from '../queries/query-backend.js'
import { LABELS, MARKS } from '../ui/messages.js'
import { worthOf } from './deciding-steps.js'
import { nextOpening, type Shown, unfold } from './visible-steps.js'
import { type Box, layOut, shortened, widthOf } from './layout.js'
import { LinkLabel } from './link-label.js'

const LINE_HEIGHT = 16
const NOTHING_CHOSEN = new Map<string, number>()

interface Node extends Box {
  readonly lines: readonly (readonly [style: string, text: string])[]
  readonly tone: string
  readonly shown?: Shown
}

function nodeOf(key: string, tone: string, texts: Readonly<Record<string, string | false>>, shown?: Shown): Node {
  const lines = Object.entries(texts).filter((entry): entry is [string, string] => Boolean(entry[1]))
  return {
    key,
    tone,
    lines,
    shown,
    width: widthOf(lines.map(([, text]) => text)) + 22,
    height: lines.length * LINE_HEIGHT + 12,
  }
}

function stepNode(shown: Shown): Node {
  const { step, role, open, decides } = shown
  const hidden = step.steps.length - open
  const blocks = decides && role.excludes && worthOf(step) === 'yes'
  const texts = {
    name: `${MARKS[step.result]} ${step.name}${blocks ? ' (blocks)' : ''}`,
    object: `${step.type}:${step.id}`,
    caveat: step.caveats.length > 0 && `if ${step.caveats.join(', ')}`,
    missing: step.missing.length > 0 && `needs ${step.missing.join(', ')}`,
    more: step.repeat ? 'shown elsewhere' : hidden > 0 && `+ ${hidden} more`,
  }
  return nodeOf(shown.key, decides ? (blocks ? 'no' : step.result) : 'idle', texts, shown)
}

/** Whether a step's result can have come through this one of its steps. */
const leadsOn = (step: Step, child: Step): boolean =>
  step.result === 'yes' ? worthOf(child) === 'yes' : worthOf(child) !== 'no'

const linkTextOf = ({ role, step: { gate } }: Shown): string =>
  [role.label, gate && `if ${gate.caveat} ${MARKS[gate.result]}`].filter(Boolean).join(' ')

function drawingOf(steps: readonly Shown[], subject: string) {
  // The end of a path: a relation that holds the subject itself, and not through a set.
  const ends = steps.filter(
    ({ step, decides }) =>
      decides && !step.repeat && step.result !== 'no' && step.steps.every((child) => !leadsOn(step, child)),
  )
  const links = [
    ...steps.flatMap((shown) => {
      const { parent, key, role, decides } = shown
      const worth = worthOf(shown.step)
      const tone = decides ? (role.excludes && worth === 'yes' ? 'no' : worth) : 'idle'
      return parent === undefined
        ? []
        : { from: parent, to: key, label: linkTextOf(shown), tone: role.excludes ? `${tone} dashed` : tone }
    }),
    ...ends.map(({ key, step, role }) => ({
      from: key,
      to: `${key}/end`,
      label: '',
      tone: role.excludes ? 'no' : step.result,
    })),
  ]
  return layOut(
    [...steps.map(stepNode), ...ends.map(({ key }) => nodeOf(`${key}/end`, 'subject', { name: subject }))],
    links,
    true,
  )
}

interface Props {
  readonly root: Step
  readonly subject: string
  readonly schema: Schema | undefined
}

export function TracePicture({ root, subject, schema }: Props) {
  const [clicks, setClicks] = useState({ root, chosen: NOTHING_CHOSEN })
  const chosen = clicks.root === root ? clicks.chosen : NOTHING_CHOSEN
  const { width, height, boxes, links } = useMemo(
    () => drawingOf(unfold(root, schema, chosen), subject),
    [root, chosen, subject, schema],
  )

  function behaviourOf({ shown, lines }: Node) {
    const label = [
      shown && LABELS[shown.step.result],
      shown && linkTextOf(shown),
      ...lines.map(([, text]) => text.replace(/^[✓✕?!] /, '')),
    ]
      .filter(Boolean)
      .join(', ')
    if (!shown || shown.step.steps.length === 0) return { role: 'img' as const, 'aria-label': label }
    const onClick = (): void => setClicks({ root, chosen: new Map(chosen).set(shown.key, nextOpening(shown)) })
    function onKeyDown(event: KeyboardEvent): void {
      if (event.key !== 'Enter' && event.key !== ' ') return
      event.preventDefault()
      onClick()
    }
    return {
      role: 'button' as const,
      'aria-label': label,
      'aria-expanded': shown.open > 0,
      tabindex: 0,
      onClick,
      onKeyDown,
    }
  }

  return (
    <figure class="picture" aria-label="How the check was decided">
      <svg width={width} height={height} role="presentation">
        {links.map(({ to, path, label, x, y, tone }) => (
          <g key={to} class={`link ${tone}`}>
            <path d={path} />
            <LinkLabel x={x} y={y} text={label} />
          </g>
        ))}
        {boxes.map((node) => (
          <g
            key={node.key}
            class={`node ${node.tone}`}
            transform={`translate(${node.x} ${node.y})`}
            {...behaviourOf(node)}
          >
            <title>{node.lines.map(([, text]) => text).join('\n')}</title>
            <rect width={node.width} height={node.height} rx={node.shown ? 7 : 14} />
            {node.lines.map(([style, text], index) => (
              <text key={style} class={style} x="11" y={18 + index * LINE_HEIGHT}>
                {shortened(text)}
              </text>
            ))}
          </g>
        ))}
      </svg>
    </figure>
  )
}
