// Access to `localStorage` that does not throw. A browser may block storage or run out of space, and the console still
// works then.

export function readStorage(key: string): string | undefined {
  try {
    return localStorage.getItem(`clove.${key}`) ?? undefined
  } catch {
    return undefined
  }
}

/** Returns false if the value could not be stored. */
export function writeStorage(key: string, value: string): boolean {
  try {
    localStorage.setItem(`clove.${key}`, value)
    return true
  } catch {
    return false
  }
}

/** Calls `onChange` when another tab stores a value under `key`. Returns a function that removes the listener. */
export function onStorageChange(key: string, onChange: () => void): () => void {
  function listen(event: StorageEvent): void {
    if (event.key === `clove.${key}` && event.newValue !== null) onChange()
  }
  addEventListener('storage', listen)
  return () => removeEventListener('storage', listen)
}
