import { StateFile } from '../backup/state-file.js'

export interface State {
  readonly from: string
  readonly to: string
  readonly phase: 'starting' | 'copying' | 'following'
  /** The source's snapshot while copying; then the Watch cursor through which the target has every change. */
  readonly revision: string
  /** How far the snapshot has been copied. */
  readonly exportCursor: string
  /** A revision of the target, by which its datastore is known again. */
  readonly targetRevision: string
  /** The number of updates after `revision` that the target may have already. */
  readonly inDoubt: number
  /** Whether the schema at `revision` may still have to be written. */
  readonly schemaDue: boolean
  readonly copied: number
  readonly changes: number
  /** The last changes that the target has, as `SeenChanges` saves them. */
  readonly seen?: string
}

const SHAPE = {
  from: 'string',
  to: 'string',
  phase: 'string',
  revision: 'string',
  exportCursor: 'string',
  targetRevision: 'string',
  inDoubt: 'number',
  schemaDue: 'boolean',
  copied: 'number',
  changes: 'number',
  seen: 'optional string',
} as const

export const stateFileAt = (path: string): StateFile<State> => new StateFile<State>(path, 'clove migrate', SHAPE)

/** A migration's state, and its file. */
export class Journal {
  constructor(
    readonly file: StateFile<State>,
    public state: State,
  ) {}

  /** For a change that is safe to lose: it reaches the disk with the next save. */
  note(change: Partial<State>): void {
    this.state = { ...this.state, ...change }
  }

  save(change: Partial<State> = {}): Promise<void> {
    this.note(change)
    return this.file.save(this.state)
  }
}
