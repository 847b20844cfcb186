// The bar at the top of the page, with the title and the switch between the light and dark themes.

import type { ComponentChildren } from 'preact'
import { useLayoutEffect, useState } from 'preact/hooks'
import { readStorage, writeStorage } from '../storage.js'

export function TopBar({ title, children }: { readonly title: string; readonly children?: ComponentChildren }) {
  const [theme, setTheme] = useState(
    readStorage('theme') ?? (matchMedia('(prefers-color-scheme: dark)').matches ? 'dark' : 'light'),
  )
  const other = theme === 'dark' ? 'light' : 'dark'
  useLayoutEffect(() => {
    document.documentElement.dataset.theme = theme
  }, [theme])
  function switchTheme(): void {
    writeStorage('theme', other)
    setTheme(other)
  }
  return (
    <header class="top">
      <img src="icon.svg" alt="" width="26" height="26" />
      <h1>
        Clove <span class="muted">{title}</span>
      </h1>
      {children}
      <button type="button" aria-label={`Switch to the ${other} theme`} onClick={switchTheme}>
        {other === 'dark' ? 'Dark' : 'Light'}
      </button>
    </header>
  )
}
