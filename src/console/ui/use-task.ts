// Hooks that run asynchronous work and hold its result or its error for rendering.

import { useEffect, useState } from 'preact/hooks'

export interface Task<T> {
  readonly value?: T
  readonly error?: unknown
  readonly busy: boolean
}

/** Runs `work` whenever `inputs` change. If a newer run has started, the older run's result is ignored. */
export function useTask<T>(work: () => Promise<T>, inputs: readonly unknown[]): Task<T> {
  const [task, setTask] = useState<Task<T>>({ busy: true })
  useEffect(() => {
    let isLatest = true
    setTask(({ value }) => ({ value, busy: true }))
    work().then(
      (value) => isLatest && setTask({ value, busy: false }),
      (error) => isLatest && setTask({ error, busy: false }),
    )
    return () => {
      isLatest = false
    }
  }, inputs)
  return task
}

/** For work that a button starts. Returns the last error, and a function that runs the work and catches its error. */
export function useAction(): [error: unknown, runAction: (work: () => unknown) => Promise<void>] {
  const [error, setError] = useState<unknown>()
  async function runAction(work: () => unknown): Promise<void> {
    setError(undefined)
    try {
      await work()
    } catch (thrown) {
      setError(thrown)
    }
  }
  return [error, runAction]
}
