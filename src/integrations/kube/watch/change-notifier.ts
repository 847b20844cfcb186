// Follows the relationships, to tell watches when access may have changed.
import { setTimeout as sleep } from 'node:timers/promises'
import type { Change, Clove } from '../../../client/index.js'
import { messageOf } from '../../../model/errors.js'
import type { Logger } from '../../../server/logger.js'
import { nameOfId } from '../../plain-ids.js'
import type { ObjectRef } from '../request/target.js'
import { keyOf } from '../rules/inputs.js'

/** An expiry changes access without any write, and a server may not offer Watch. */
const POLL_MS = 5000
/** The types in which the proxy keeps its own state. */
const BOOKKEEPING = /^(lock|workflow):/

/** `isGrantOrRevocation` is false for a poll, and for the relationships that come and go with an object. */
export type ChangeListener = (isGrantOrRevocation: boolean) => void

/** Transaction metadata that marks a write as part of an object's creation or deletion. */
export const objectMetadata = ({ namespace, name }: ObjectRef): Record<string, string> => ({
  kubernetesObject: keyOf(namespace, name),
})

/** Any relationship can matter to a watch, so listeners are not told which has changed. */
export class Changes {
  private readonly listeners = new Set<ChangeListener>()

  constructor(db: Clove, signal: AbortSignal, logger: Pick<Logger, 'warn'>) {
    const timer = setInterval(() => this.tell(false), POLL_MS).unref()
    signal.addEventListener('abort', () => clearInterval(timer))
    void this.follow(db, signal, logger)
  }

  /** Until the signal aborts. */
  listen(listener: ChangeListener, signal: AbortSignal): void {
    if (signal.aborted) return
    this.listeners.add(listener)
    signal.addEventListener('abort', () => this.listeners.delete(listener))
  }

  private tell(isGrantOrRevocation: boolean): void {
    for (const listener of this.listeners) listener(isGrantOrRevocation)
  }

  private receive({ updates, schemaChanged, metadata }: Change): void {
    const resources = updates.map(({ relationship }) => relationship.resource).filter((each) => !BOOKKEEPING.test(each))
    const key = String(metadata?.kubernetesObject ?? '')
    const isOfObject = (resource: string): boolean =>
      [key, key.slice(key.indexOf('/') + 1)].includes(nameOfId(resource.slice(resource.indexOf(':') + 1)) ?? '/')
    if (schemaChanged || resources.length > 0) this.tell(schemaChanged || !resources.every(isOfObject))
  }

  private async follow(db: Clove, signal: AbortSignal, logger: Pick<Logger, 'warn'>): Promise<void> {
    for (let warned = false; !signal.aborted; warned = true) {
      try {
        for await (const change of db.watch({ signal })) this.receive(change)
      } catch (error) {
        if (!warned && !signal.aborted) logger.warn({ cause: messageOf(error) }, 'cannot watch relationships; polling')
      }
      await sleep(POLL_MS, undefined, { ref: false })
      if (!signal.aborted) this.tell(true)
    }
  }
}
