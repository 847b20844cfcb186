// `clove datastore migrate`, `head`, `repair` and `gc`. The first three exist mainly so that deployments written for
// SpiceDB keep working.

import { invalidArgumentError, quote } from '../../model/errors.js'
import type { Logger } from '../../server/logger.js'
import { FORMAT_VERSION } from '../../store/postgres/migrations.js'
import type { ParsedFlags } from '../flags/table.js'
import type { MAINTENANCE_FLAGS } from './flags.js'
import { openStore } from './open.js'

type DatastoreFlags = ParsedFlags<typeof MAINTENANCE_FLAGS>

const HEAD_NAME = `clove-format-${FORMAT_VERSION}`

/**
 * Opening a store migrates it, so `serve` does this too. The command is for deployments that run it as a separate step.
 *
 * SpiceDB's operator passes the name of one of SpiceDB's migrations. Clove can only be at its own current format, so
 * every name means `head`.
 */
export async function runMigrate(flags: DatastoreFlags, logger: Logger, [revision = 'head']: string[]): Promise<void> {
  if (!/^[a-z0-9][\w-]*$/.test(revision))
    throw invalidArgumentError(`${quote(revision)} is not the name of a migration; use \`head\``)
  if (revision !== 'head' && revision !== HEAD_NAME)
    logger.info({ revision }, "taking a migration's name to mean `head`")
  await (await openStore(flags)).close()
  console.log('The datastore is at the current format.')
}

/**
 * Prints the name of the current format. Scripts pass it on to `migrate`, or compare it with what another release
 * prints.
 */
export async function runHead(): Promise<void> {
  console.log(HEAD_NAME)
}

/**
 * SpiceDB needs a repair after a restore, because its revisions are PostgreSQL's transaction ids. Clove numbers its own
 * revisions, so this only checks that the datastore opens.
 */
export async function runRepair(flags: DatastoreFlags): Promise<void> {
  await (await openStore(flags)).close()
  console.log('The datastore needs no repair.')
}

export async function runGc(flags: DatastoreFlags): Promise<void> {
  const store = await openStore(flags, { mustExist: true })
  try {
    const freed = await store.collectGarbage(
      Date.now() - flags.values['datastore-gc-window'],
      (await store.head()).revision,
    )
    console.log(`Freed ${freed} deleted or expired ${freed === 1 ? 'relationship' : 'relationships'}.`)
  } finally {
    await store.close()
  }
}
