// Watches the database, and tells open Kubernetes watches and the `ResumeGuard` when access may have changed.

import { setTimeout as sleep } from 'node:timers/promises'
import type { Change, Clove } from '../../../client/index.js'
import { messageOf } from '../../../model/errors.js'
import type { Logger } from '../../../server/logger.js'
import type { ObjectRef } from '../request/target.js'
import { objectKey } from '../rules/inputs.js'
import { idToName } from '../rules/object-ids.js'

/**
 * Listeners are also called on a timer, because an expiry changes access without a write, and a server may not offer
 * Watch.
 */
const POLL_INTERVAL_MS = 5000
/** The definitions in which the proxy keeps its own state. */
const INTERNAL_TYPES = /^(lock|workflow):/

/**
 * `isGrantOrRevocation` is false for the timer, and for relationships that are created or removed with their object.
 */
export type ChangeListener = (isGrantOrRevocation: boolean) => void

/**
 * Returns the transaction metadata that marks a write as part of an object's creation or deletion. The `ChangeNotifier`
 * does not count that object's relationships in such a write as grants or revocations.
 */
export const lifecycleMetadata = ({ namespace, name }: ObjectRef): Record<string, string> => ({
  kubernetesObject: objectKey(namespace, name),
})

/**
 * Calls its listeners after each change to the relationships or the schema, and every 5 seconds. Any relationship can
 * matter to a watch, so listeners are not told which one changed.
 */
export class ChangeNotifier {
  private readonly listeners = new Set<ChangeListener>()

  constructor(db: Clove, signal: AbortSignal, logger: Pick<Logger, 'warn'>) {
    const timer = setInterval(() => this.notify(false), POLL_INTERVAL_MS).unref()
    signal.addEventListener('abort', () => clearInterval(timer))
    void this.follow(db, signal, logger)
  }

  /** Adds a listener, which is removed when the signal aborts. */
  listen(listener: ChangeListener, signal: AbortSignal): void {
    if (signal.aborted) return
    this.listeners.add(listener)
    signal.addEventListener('abort', () => this.listeners.delete(listener))
  }

  private notify(isGrantOrRevocation: boolean): void {
    for (const listener of this.listeners) listener(isGrantOrRevocation)
  }

  private receive({ updates, schemaChanged, metadata }: Change): void {
    const resources = updates
      .map(({ relationship }) => relationship.resource)
      .filter((each) => !INTERNAL_TYPES.test(each))
    const key = String(metadata?.kubernetesObject ?? '')
    const isOfObject = (resource: string): boolean =>
      [key, key.slice(key.indexOf('/') + 1)].includes(idToName(resource.slice(resource.indexOf(':') + 1)) ?? '/')
    if (schemaChanged || resources.length > 0) this.notify(schemaChanged || !resources.every(isOfObject))
  }

  private async follow(db: Clove, signal: AbortSignal, logger: Pick<Logger, 'warn'>): Promise<void> {
    for (let warned = false; !signal.aborted; warned = true) {
      try {
        for await (const change of db.watch({ signal })) this.receive(change)
      } catch (error) {
        if (!warned && !signal.aborted) logger.warn({ cause: messageOf(error) }, 'cannot watch relationships; polling')
      }
      await sleep(POLL_INTERVAL_MS, undefined, { ref: false })
      if (!signal.aborted) this.notify(true)
    }
  }
}
