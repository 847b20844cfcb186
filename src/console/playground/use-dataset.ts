// A hook that keeps the playground's dataset in step with the schema, the relationships and the clock.

import { useEffect, useMemo, useState } from 'preact/hooks'
import { instantToMs } from '../../model/instant.js'
import type { Schema } from '../../schema/schema.js'
import { type Dataset, loadDataset } from './analysis.js'

/** `setTimeout` cannot wait much longer than this. */
const MAX_TIMER_MS = 2 ** 30

/** A dataset is evaluated at one fixed time, so it is loaded again whenever one of its relationships expires. */
export function useDataset(schema: Schema | undefined, text: string): Dataset {
  const [expiryCount, setExpiryCount] = useState(0)
  const { loadedAtMs, dataset } = useMemo(
    () => ({ loadedAtMs: Date.now(), dataset: loadDataset(schema, text) }),
    [schema, text, expiryCount],
  )
  useEffect(() => {
    let nextExpiryMs = loadedAtMs + MAX_TIMER_MS
    for (const { relationship } of dataset.parsed ?? []) {
      const expiresAtMs = relationship.expiresAt ? instantToMs(relationship.expiresAt) : nextExpiryMs
      if (expiresAtMs > loadedAtMs) nextExpiryMs = Math.min(nextExpiryMs, expiresAtMs)
    }
    const timer = setTimeout(() => setExpiryCount((count) => count + 1), nextExpiryMs - Date.now())
    return () => clearTimeout(timer)
  }, [dataset])
  return dataset
}
