// Cursor-based paging for the console's lists: a hook that loads one page at a time, and the Previous and Next buttons.

import { useMemo, useState } from 'preact/hooks'
import type { Page } from '../queries/query-backend.js'
import { useTask } from './use-task.js'

export interface Pages<T> {
  readonly items?: readonly T[]
  readonly error?: unknown
  /** The current page's number, starting from 1. */
  readonly number: number
  readonly goToPrevious?: () => void
  readonly goToNext?: () => void
}

/** Loads one page at a time, and goes back to the first page when `inputs` change. */
export function usePages<T>(
  load: ((cursor?: string) => Promise<Page<T>>) | undefined,
  inputs: readonly unknown[],
): Pages<T> {
  /** A new object each time that the inputs change, so it identifies them. */
  const inputsKey = useMemo(() => ({}), inputs)
  const [position, setPosition] = useState({ inputsKey, cursors: [] as readonly string[] })
  const cursors = position.inputsKey === inputsKey ? position.cursors : []
  const {
    value: loaded,
    error,
    busy,
  } = useTask(async () => ({ inputsKey, page: await load?.(cursors.at(-1)) }), [inputsKey, cursors.at(-1)])
  // Rows that were loaded for earlier inputs must not be shown as the results of the current ones.
  const value = loaded?.inputsKey === inputsKey ? loaded.page : undefined
  const next = value?.next
  return {
    items: value?.items,
    error,
    number: cursors.length + 1,
    goToPrevious: cursors.length > 0 ? () => setPosition({ inputsKey, cursors: cursors.slice(0, -1) }) : undefined,
    goToNext: next ? () => busy || setPosition({ inputsKey, cursors: [...cursors, next] }) : undefined,
  }
}

export function Pager({
  pages: { number, goToPrevious, goToNext },
}: {
  readonly pages: Omit<Pages<unknown>, 'items'>
}) {
  if (!goToPrevious && !goToNext) return null
  return (
    <nav class="bar pager" aria-label="Pages">
      <button type="button" disabled={!goToPrevious} onClick={goToPrevious}>
        Previous
      </button>
      <span class="muted">Page {number}</span>
      <button type="button" disabled={!goToNext} onClick={goToNext}>
        Next
      </button>
    </nav>
  )
}
