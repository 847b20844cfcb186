// A debounce hook, which keeps the editors responsive by not compiling on every keystroke.

import { useEffect, useState } from 'preact/hooks'

const DEBOUNCE_MS = 150

/** Returns the latest value that has stayed unchanged for `DEBOUNCE_MS`. */
export function useDebounced<T>(value: T): T {
  const [debounced, setDebounced] = useState(value)
  useEffect(() => {
    const timer = setTimeout(() => setDebounced(value), DEBOUNCE_MS)
    return () => clearTimeout(timer)
  }, [value])
  return debounced
}
