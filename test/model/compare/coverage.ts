/** Counts the situations that the generated cases reached, so that a test can require each of them. */
export class Coverage {
  readonly counts: Record<string, number> = {}

  add(what: string, count = 1): void {
    this.counts[what] = (this.counts[what] ?? 0) + count
  }

  neverSeen(wanted: readonly string[]): string[] {
    return wanted.filter((what) => !this.counts[what])
  }
}
