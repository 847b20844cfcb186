import { useEffect, useState } from 'preact/hooks'

const PAUSE_MS = 150

/** The value as it was when it last stayed the same for a moment, so that typing does not wait for the compiler. */
export function useSettled<T>(value: T): T {
  const [settled, setSettled] = useState(value)
  useEffect(() => {
    const timer = setTimeout(() => setSettled(value), PAUSE_MS)
    return () => clearTimeout(timer)
  }, [value])
  return settled
}
