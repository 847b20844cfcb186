import { quote } from '../../model/errors.js'
import { invalid } from '../../model/options.js'
import type { Logger } from '../../server/logger.js'
import { FORMAT_VERSION } from '../../store/postgres/migrations.js'
import { openStore } from './open.js'
import type { Flags } from '../flags/table.js'
import type { DATASTORE_FLAGS } from '../serve/flags.js'

type DatastoreFlags = Flags<typeof DATASTORE_FLAGS>

const HEAD_NAME = `clove-format-${FORMAT_VERSION}`

/**
 * Opening a store migrates it, so `serve` does this too. The command is for deployments that run it as a step. SpiceDB's
 * operator names a migration of SpiceDB's, and Clove can only be at its own current format, so every name means `head`.
 */
export async function runMigrate(flags: DatastoreFlags, logger: Logger, [revision = 'head']: string[]): Promise<void> {
  if (!/^[a-z0-9][\w-]*$/.test(revision))
    throw invalid(`${quote(revision)} is not the name of a migration; use \`head\``)
  if (revision !== 'head' && revision !== HEAD_NAME)
    logger.info({ revision }, "taking a migration's name to mean `head`")
  await (await openStore(flags)).close()
  console.log('The datastore is at the current format.')
}

/** Scripts pass this on to `migrate`, or compare it with what another release prints. */
export async function runHead(): Promise<void> {
  console.log(HEAD_NAME)
}

/** SpiceDB needs this step after a restore, because its revisions are PostgreSQL's transaction ids. Clove's are its own. */
export async function runRepair(flags: DatastoreFlags): Promise<void> {
  await (await openStore(flags)).close()
  console.log('The datastore needs no repair.')
}

export async function runGc(flags: DatastoreFlags): Promise<void> {
  const store = await openStore(flags, { mustExist: true })
  try {
    const freed = await store.collect(Date.now() - flags.values['datastore-gc-window'], (await store.head()).revision)
    console.log(`Freed ${freed} deleted or expired ${freed === 1 ? 'relationship' : 'relationships'}.`)
  } finally {
    await store.close()
  }
}
