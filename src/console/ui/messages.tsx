// Small components that show a result, an error or an empty state.

import type { ComponentChildren } from 'preact'
import { messageOf } from '../../model/errors.js'
import type { Result } from '../queries/query-backend.js'

export const RESULT_SYMBOLS: Readonly<Record<Result, string>> = { yes: '✓', no: '✕', conditional: '?', error: '!' }
export const RESULT_LABELS: Readonly<Record<Result, string>> = {
  yes: 'Allowed',
  no: 'Denied',
  conditional: 'Conditional',
  error: 'Failed',
}

/** Renders text, and shows the parts between backticks as code. */
export function TextWithCode({ text }: { readonly text: string }) {
  return <>{text.split('`').map((part, index) => (index % 2 === 1 ? <code key={index}>{part}</code> : part))}</>
}

export function Badge({ result, children }: { readonly result: Result; readonly children?: ComponentChildren }) {
  return (
    <span class={`badge ${result}`}>
      <span aria-hidden="true">{RESULT_SYMBOLS[result]}</span> {children ?? RESULT_LABELS[result]}
    </span>
  )
}

export function ErrorMessage({ error }: { readonly error: unknown }) {
  if (error === undefined) return null
  const text = messageOf(error)
  return (
    <p class="error-message" role="alert">
      <TextWithCode text={text.charAt(0).toUpperCase() + text.slice(1)} />
    </p>
  )
}

export function EmptyState({ title, children }: { readonly title: string; readonly children?: ComponentChildren }) {
  return (
    <div class="empty">
      <strong>{title}</strong>
      {children && <p>{children}</p>}
    </div>
  )
}
