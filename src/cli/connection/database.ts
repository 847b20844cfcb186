// Opens the library's `Clove` for the commands that can work either on a server (`--endpoint`) or on a datastore in
// their own process (`--datastore`): `policy`, `kube-proxy` and `sync`.

import { type Clove, connect, open } from '../../client/index.js'
import { invalidArgumentError } from '../../model/errors.js'
import type { Invocation } from '../command/client-command.js'
import type { Flag } from '../flags/table.js'
import { resolveConnection } from './resolve.js'

export type DatastoreInvocation = Invocation<{ datastore: Flag<string> }>

/**
 * Returns true if the command runs Clove in its own process. Without `--endpoint` or `--datastore`, it does so only if
 * its `--datastore` has a default.
 */
export function isEmbedded({ flags: { values, given } }: DatastoreInvocation): boolean {
  if (given.has('endpoint') && given.has('datastore'))
    throw invalidArgumentError('give --endpoint or --datastore, not both')
  return !given.has('endpoint') && (given.has('datastore') || values.datastore !== '')
}

export async function openDatabase(invocation: DatastoreInvocation): Promise<Clove> {
  if (isEmbedded(invocation)) return open({ datastore: invocation.flags.values.datastore })
  return connect(await resolveConnection(invocation))
}
