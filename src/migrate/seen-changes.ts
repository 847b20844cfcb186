// Recognises a change that the source's watch sends for a second time, so that a migration applies it only once.

import { createHash } from 'node:crypto'
import type { WatchEvent } from '../engine/watch/watch-events.js'
import { formatKey } from '../model/relationship-text.js'

const MAX_REMEMBERED = 200_000
/** The state file holds fewer digests, because it is rewritten before every write to the target. */
const MAX_SAVED = 2000

/**
 * The digests of the most recent changes from the source, used to skip a change that arrives twice.
 *
 * On PostgreSQL, a SpiceDB token stands for one transaction and what had committed when that transaction began. So
 * when transactions overlap, its Watch sends some of them again after later ones, even within one call. Applying such a
 * repeat could bring back a grant that a later change revoked.
 */
export class SeenChanges {
  private inOrder: string[]
  private digests: Set<string>

  /** `saved` is an earlier result of `serialize()`. */
  constructor(saved = '') {
    this.inOrder = saved === '' ? [] : saved.split(' ')
    this.digests = new Set(this.inOrder)
  }

  has(digest: string): boolean {
    return this.digests.has(digest)
  }

  add(digest: string): void {
    if (this.inOrder.length === MAX_REMEMBERED) {
      this.inOrder = this.inOrder.slice(MAX_REMEMBERED / 2)
      this.digests = new Set(this.inOrder)
    }
    this.inOrder.push(digest)
    this.digests.add(digest)
  }

  serialize(): string {
    return this.inOrder.slice(-MAX_SAVED).join(' ')
  }
}

/**
 * Identifies a change. The digest covers the relationships' keys too, in case a datastore sends several messages with
 * the same token.
 */
export function changeDigest(change: WatchEvent): string {
  const keys = change.kind === 'updates' ? change.updates.map(({ relationship }) => formatKey(relationship)) : []
  return createHash('sha256')
    .update([change.token, ...keys.sort()].join('\n'))
    .digest('base64')
    .slice(0, 14)
}
