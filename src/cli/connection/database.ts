import { type Clove, connect, open } from '../../client/index.js'
import { invalid } from '../../model/options.js'
import { connectionOf } from './resolve.js'
import type { Flag } from '../flags/table.js'
import type { Invocation } from '../command/client-command.js'

export type WithDatastore = Invocation<{ datastore: Flag<string> }>

/** Whether a command runs Clove in its own process. `--datastore` has a default in those that usually do. */
export function isEmbedded({ flags: { values, given } }: WithDatastore): boolean {
  if (given.has('endpoint') && given.has('datastore')) throw invalid('give --endpoint or --datastore, not both')
  return !given.has('endpoint') && (given.has('datastore') || values.datastore !== '')
}

export async function databaseOf(invocation: WithDatastore): Promise<Clove> {
  if (isEmbedded(invocation)) return open({ datastore: invocation.flags.values.datastore })
  return connect(await connectionOf(invocation))
}
