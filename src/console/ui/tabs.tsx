// A card with tabs, which has ARIA roles and can be operated with the arrow keys.

import type { ComponentChildren } from 'preact'
import { useId, useRef } from 'preact/hooks'

export type Tab = readonly [name: string, render: () => ComponentChildren]

interface Props {
  readonly label: string
  readonly tabs: readonly Tab[]
  readonly current: string
  readonly onSelect: (name: string) => void
  /** Shown before the tabs. */
  readonly heading?: ComponentChildren
}

/** Each panel is first rendered when its tab is selected. After that it keeps its state while it is hidden. */
export function Tabs({ label, tabs, current, onSelect, heading }: Props) {
  const id = useId()
  const visited = useRef(new Set<string>()).current.add(current)

  function onKeyDown(event: KeyboardEvent, index: number): void {
    const targetIndex = { ArrowLeft: index - 1, ArrowRight: index + 1, Home: 0, End: -1 }[event.key]
    if (targetIndex === undefined) return
    event.preventDefault()
    const to = (targetIndex + tabs.length) % tabs.length
    onSelect(tabs[to][0])
    document.getElementById(`${id}-tab-${to}`)?.focus()
  }

  return (
    <section class="card" aria-label={label}>
      <header>
        {heading}
        <div role="tablist" aria-label={label}>
          {tabs.map(([name], index) => (
            <button
              key={name}
              type="button"
              role="tab"
              id={`${id}-tab-${index}`}
              aria-controls={`${id}-panel-${index}`}
              aria-selected={name === current}
              tabIndex={name === current ? 0 : -1}
              onClick={() => onSelect(name)}
              onKeyDown={(event) => onKeyDown(event, index)}
            >
              {name}
            </button>
          ))}
        </div>
      </header>
      {tabs.map(([name, render], index) => (
        <div
          key={name}
          class="panel"
          role="tabpanel"
          id={`${id}-panel-${index}`}
          aria-labelledby={`${id}-tab-${index}`}
          hidden={name !== current}
        >
          {visited.has(name) && render()}
        </div>
      ))}
    </section>
  )
}
