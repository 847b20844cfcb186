/** Counts what the generated cases came across, so that a test can insist on it. */
export class Tally {
  readonly counts: Record<string, number> = {}

  add(what: string, count = 1): void {
    this.counts[what] = (this.counts[what] ?? 0) + count
  }

  neverSeen(wanted: readonly string[]): string[] {
    return wanted.filter((what) => !this.counts[what])
  }
}
