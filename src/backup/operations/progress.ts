// How a backup, a restore or a migration reports its progress, without knowing whether or where it is shown.

/** A running count of the items that one stage of the work has handled. */
export interface Progress {
  readonly count: number
  add(count: number): void
}

/** Runs one stage of the work with a new count. `label` says what is counted, as in `relationships copied`. */
export type WithProgress = <T>(label: string, work: (progress: Progress) => Promise<T>) => Promise<T>

export interface ProgressOptions {
  /** The default is `withSilentProgress`. */
  readonly withProgress?: WithProgress
}

/** Keeps the count, which the work itself may read, and shows nothing. */
export const withSilentProgress: WithProgress = (_label, work) => {
  const progress = {
    count: 0,
    add(count: number): void {
      progress.count += count
    },
  }
  return work(progress)
}
