// Draws a schema as a graph, with a box for each definition and arrows to the subject types of its relations.

import { useMemo, useState } from 'preact/hooks'
import { formatExpr } from '../../schema/print/format.js'
import type { Definition, Schema } from '../../schema/schema.js'
import { EmptyState } from '../ui/messages.js'
import { computeLayout, textWidth, truncate } from './layout.js'
import { LinkLabel } from './link-label.js'

/** A graph beyond these limits is slow to lay out and hard to read. */
const MAX_DEFINITIONS = 40
const MAX_LINKS = 150
const MAX_MEMBERS = 20
const LINE_HEIGHT = 17

function definitionBox({ name, members }: Definition) {
  const all = [...members.values()].map((each) => [
    each.kind,
    each.kind === 'relation'
      ? each.name.text + (each.allowed.some(({ type }) => type.text === name) ? ' ↻' : '')
      : `${each.name.text} = ${formatExpr(each.expr)}`,
  ])
  const lines =
    all.length > MAX_MEMBERS ? [...all.slice(0, MAX_MEMBERS), ['more', `+ ${all.length - MAX_MEMBERS} more`]] : all
  return {
    key: name,
    lines,
    width: textWidth([name, ...lines.map(([, text]) => text)]) + 24,
    height: 30 + lines.length * LINE_HEIGHT + (lines.length > 0 ? 10 : 0),
  }
}

/** Returns one link to each other type that the definition refers to, labelled with the relations that do so. */
function definitionLinks({ name: from, members }: Definition) {
  const names = new Map<string, Set<string>>()
  for (const member of members.values()) {
    for (const { type } of member.kind === 'relation' ? member.allowed : [])
      names.set(type.text, (names.get(type.text) ?? new Set()).add(member.name.text))
  }
  names.delete(from)
  return [...names].map(([to, relations]) => ({ from, to, label: [...relations].join(', ') }))
}

function layOutSchema({ definitions }: Schema, focus: string) {
  const links = [...definitions.values()]
    .flatMap(definitionLinks)
    .filter(({ from, to }) => !focus || from === focus || to === focus)
  const candidates = new Set(focus ? [focus, ...links.flatMap(({ from, to }) => [from, to])] : definitions.keys())
  const drawn = new Set([...candidates].slice(0, MAX_DEFINITIONS))
  const drawnLinks = links.filter(({ from, to }) => drawn.has(from) && drawn.has(to)).slice(0, MAX_LINKS)
  const boxes = [...definitions.values()].filter(({ name }) => drawn.has(name)).map(definitionBox)
  return {
    ...computeLayout(boxes, drawnLinks, false),
    isTruncated: drawn.size < candidates.size || drawnLinks.length < links.length,
  }
}

export function SchemaDiagram({ schema }: { readonly schema: Schema | undefined }) {
  const [selected, setSelected] = useState('')
  const focus = schema?.definitions.has(selected) ? selected : ''
  const drawing = useMemo(() => (schema?.definitions.size ? layOutSchema(schema, focus) : undefined), [schema, focus])
  if (!schema || !drawing)
    return (
      <EmptyState title="Nothing to draw">The graph appears once there is a valid schema with a definition.</EmptyState>
    )
  return (
    <>
      <div class="bar">
        <select
          aria-label="Definitions to draw"
          value={focus}
          onChange={({ currentTarget }) => setSelected(currentTarget.value)}
        >
          <option value="">All definitions</option>
          {[...schema.definitions.keys()].map((name) => (
            <option key={name}>{name}</option>
          ))}
        </select>
        <span class="muted">
          {drawing.isTruncated
            ? 'Only a part fits. Choose a definition to see its neighbours.'
            : 'An arrow leads from a type to the subjects of its relations; ↻ marks one that leads back to its own.'}
        </span>
      </div>
      <figure class="diagram">
        <svg width={drawing.width} height={drawing.height} role="img" aria-label="The schema as a graph">
          <marker id="arrowhead" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="6" markerHeight="6" orient="auto">
            <path d="M0,0L8,4L0,8Z" />
          </marker>
          {drawing.links.map(({ from, to, path, label, x, y }) => (
            <g key={`${from} ${to}`} class="link">
              <path d={path} marker-end="url(#arrowhead)" />
              <LinkLabel x={x} y={y} text={label} />
            </g>
          ))}
          {drawing.boxes.map(({ key, x, y, width, height, lines }) => (
            <g key={key} class="node definition" transform={`translate(${x} ${y})`}>
              <title>{[key, ...lines.map(([, text]) => text)].join('\n')}</title>
              <rect width={width} height={height} rx="7" />
              {lines.length > 0 && <path d={`M0,30H${width}`} />}
              <text class="name" x="12" y="20">
                {truncate(key)}
              </text>
              {lines.map(([style, text], index) => (
                <text key={text} class={style} x="12" y={48 + index * LINE_HEIGHT}>
                  {truncate(text)}
                </text>
              ))}
            </g>
          ))}
        </svg>
      </figure>
    </>
  )
}
