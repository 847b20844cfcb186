// A migration's journal: the state that it needs in order to resume, kept in memory and saved to the state file. The
// field names are the file's format. migrate.ts explains when the state is saved, and why that is safe.

import { StateFile } from '../backup/state-file.js'

export interface MigrationState {
  readonly from: string
  readonly to: string
  readonly phase: 'starting' | 'copying' | 'following'
  /** While copying, the source's snapshot. After that, the source's token up to which the target has every change. */
  readonly revision: string
  /** The export cursor up to which the snapshot has been copied. */
  readonly exportCursor: string
  /** A token of the target, by which a resumed run recognises the target's datastore. */
  readonly targetRevision: string
  /** The number of updates after `revision` that the target may have already. */
  readonly inDoubt: number
  /** Whether the schema at `revision` may still have to be written. */
  readonly schemaDue: boolean
  /** The number of relationships copied from the snapshot. */
  readonly copied: number
  /** The number of relationship updates and schema changes replayed. */
  readonly changes: number
  /** The latest changes that the target has, from `SeenChanges.serialize`. */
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

export const migrationStateFile = (path: string): StateFile<MigrationState> =>
  new StateFile<MigrationState>(path, 'clove migrate', SHAPE)

/** Holds a migration's current state. The state on disk may be older than `state`, but is never newer. */
export class Journal {
  constructor(
    readonly file: StateFile<MigrationState>,
    public state: MigrationState,
  ) {}

  /** Records a change that is safe to lose in a crash. It reaches the disk with the next `save`. */
  updateInMemory(change: Partial<MigrationState>): void {
    this.state = { ...this.state, ...change }
  }

  save(change: Partial<MigrationState> = {}): Promise<void> {
    this.updateInMemory(change)
    return this.file.save(this.state)
  }
}
