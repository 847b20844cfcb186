import { useEffect, useMemo, useState } from 'preact/hooks'
import { instantToMs } from '../../model/instant.js'
import type { Schema } from '../../schema/schema.js'
import { type World, worldOf } from './analysis.js'

/** A timer cannot be set much further ahead. */
const MOST_WAIT_MS = 2 ** 30

/** A world holds for one moment, so it is made again whenever a relationship in it expires. */
export function useWorld(schema: Schema | undefined, text: string): World {
  const [expiries, setExpiries] = useState(0)
  const { madeAt, world } = useMemo(
    () => ({ madeAt: Date.now(), world: worldOf(schema, text) }),
    [schema, text, expiries],
  )
  useEffect(() => {
    let next = madeAt + MOST_WAIT_MS
    for (const { relationship } of world.written ?? []) {
      const at = relationship.expiresAt ? instantToMs(relationship.expiresAt) : next
      if (at > madeAt) next = Math.min(next, at)
    }
    const timer = setTimeout(() => setExpiries((count) => count + 1), next - Date.now())
    return () => clearTimeout(timer)
  }, [world])
  return world
}
