import type { ComponentChildren } from 'preact'
import { messageOf } from '../../model/errors.js'
import type { Result } from '../queries/query-backend.js'

export const MARKS: Readonly<Record<Result, string>> = { yes: '✓', no: '✕', conditional: '?', error: '!' }
export const LABELS: Readonly<Record<Result, string>> = {
  yes: 'Allowed',
  no: 'Denied',
  conditional: 'Conditional',
  error: 'Failed',
}

/** Messages put names in backticks. */
export function Prose({ text }: { readonly text: string }) {
  return <>{text.split('`').map((part, index) => (index % 2 === 1 ? <code key={index}>{part}</code> : part))}</>
}

export function Badge({ result, children }: { readonly result: Result; readonly children?: ComponentChildren }) {
  return (
    <span class={`badge ${result}`}>
      <span aria-hidden="true">{MARKS[result]}</span> {children ?? LABELS[result]}
    </span>
  )
}

export function Fault({ error }: { readonly error: unknown }) {
  if (error === undefined) return null
  const text = messageOf(error)
  return (
    <p class="fault" role="alert">
      <Prose text={text.charAt(0).toUpperCase() + text.slice(1)} />
    </p>
  )
}

export function Empty({ title, children }: { readonly title: string; readonly children?: ComponentChildren }) {
  return (
    <div class="empty">
      <strong>{title}</strong>
      {children && <p>{children}</p>}
    </div>
  )
}
