// The console's basic form components: a labelled text field with suggestions, and a form with one submit button.

import type { ComponentChildren } from 'preact'
import { useId } from 'preact/hooks'

const MAX_OPTIONS = 500

interface FieldProps {
  readonly label: string
  readonly value: string
  readonly onInput: (value: string) => void
  readonly placeholder?: string
  /** Suggestions. The user may type any other text. */
  readonly options?: readonly string[]
  readonly required?: boolean
  readonly wide?: boolean
}

export function TextField({ label, value, onInput, placeholder, options = [], required, wide }: FieldProps) {
  const id = useId()
  return (
    <div class={wide ? 'field wide' : 'field'}>
      <label for={id}>{label}</label>
      <input
        {...{ id, value, placeholder, required }}
        list={options.length > 0 ? `${id}-options` : undefined}
        autocomplete="off"
        autocapitalize="off"
        spellcheck={false}
        onInput={({ currentTarget }) => onInput(currentTarget.value)}
      />
      <datalist id={`${id}-options`}>
        {options.slice(0, MAX_OPTIONS).map((option) => (
          <option key={option} value={option} />
        ))}
      </datalist>
    </div>
  )
}

interface FormProps {
  /** The label of the submit button. */
  readonly action: string
  readonly onSubmit: () => void
  readonly children: ComponentChildren
}

export function Form({ action, onSubmit, children }: FormProps) {
  function submit(event: Event): void {
    event.preventDefault()
    onSubmit()
  }
  return (
    <form class="fields" aria-label={action} onSubmit={submit}>
      {children}
      <button type="submit" class="primary">
        {action}
      </button>
    </form>
  )
}
