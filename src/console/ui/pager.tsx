import { useMemo, useState } from 'preact/hooks'
import type { Page } from '../queries/query-backend.js'
import { useTask } from './use-task.js'

export interface Pages<T> {
  readonly items?: readonly T[]
  readonly error?: unknown
  /** From 1. */
  readonly number: number
  readonly back?: () => void
  readonly forth?: () => void
}

/** Shows one page at a time, and starts again from the first when `inputs` change. */
export function usePages<T>(
  load: ((cursor?: string) => Promise<Page<T>>) | undefined,
  inputs: readonly unknown[],
): Pages<T> {
  const round = useMemo(() => ({}), inputs)
  const [place, setPlace] = useState({ round, cursors: [] as readonly string[] })
  const cursors = place.round === round ? place.cursors : []
  const {
    value: loaded,
    error,
    busy,
  } = useTask(async () => ({ round, page: await load?.(cursors.at(-1)) }), [round, cursors.at(-1)])
  // The rows of an earlier question must not pass for this one's.
  const value = loaded?.round === round ? loaded.page : undefined
  const next = value?.next
  return {
    items: value?.items,
    error,
    number: cursors.length + 1,
    back: cursors.length > 0 ? () => setPlace({ round, cursors: cursors.slice(0, -1) }) : undefined,
    forth: next ? () => busy || setPlace({ round, cursors: [...cursors, next] }) : undefined,
  }
}

export function Pager({ pages: { number, back, forth } }: { readonly pages: Omit<Pages<unknown>, 'items'> }) {
  if (!back && !forth) return null
  return (
    <nav class="bar pager" aria-label="Pages">
      <button type="button" disabled={!back} onClick={back}>
        Previous
      </button>
      <span class="muted">Page {number}</span>
      <button type="button" disabled={!forth} onClick={forth}>
        Next
      </button>
    </nav>
  )
}
