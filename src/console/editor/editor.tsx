// A CodeMirror editor as a Preact component, with its first few diagnostics listed below it. It edits both schemas and
// relationships.

import { autocompletion, closeBrackets } from '@codemirror/autocomplete'
import { defaultKeymap, history, historyKeymap } from '@codemirror/commands'
import { bracketMatching, indentOnInput, syntaxHighlighting } from '@codemirror/language'
import { setDiagnostics } from '@codemirror/lint'
import type { Extension } from '@codemirror/state'
import { EditorView, keymap, lineNumbers, placeholder } from '@codemirror/view'
import { classHighlighter } from '@lezer/highlight'
import { useLayoutEffect, useRef } from 'preact/hooks'
import { TextWithCode } from '../ui/messages.js'

const MAX_LISTED = 3

/** An error or a warning. `from` and `to` are offsets in the text. */
export interface EditorDiagnostic {
  readonly severity: 'error' | 'warning'
  readonly message: string
  readonly from: number
  readonly to: number
}

interface Props {
  readonly label: string
  readonly text: string
  readonly onEdit: (text: string) => void
  /** Read only on the first render, so later changes are ignored. */
  readonly language: Extension
  readonly hint: string
  readonly diagnostics: readonly EditorDiagnostic[]
}

const NONCE = document.querySelector<HTMLElement>('link[nonce]')?.nonce ?? ''
const BASE_EXTENSIONS: Extension = [
  EditorView.cspNonce.of(NONCE),
  [lineNumbers(), history(), indentOnInput(), bracketMatching(), closeBrackets(), autocompletion({ icons: false })],
  syntaxHighlighting(classHighlighter),
  // Tab is not bound, so that keyboard users can move the focus out of the editor.
  keymap.of([...defaultKeymap, ...historyKeymap]),
]

export function Editor({ label, text, onEdit, language, hint, diagnostics }: Props) {
  const parent = useRef<HTMLDivElement>(null)
  const view = useRef<EditorView | undefined>(undefined)
  const latest = useRef({ onEdit, text })
  latest.current.onEdit = onEdit

  useLayoutEffect(() => {
    const listener = EditorView.updateListener.of(({ docChanged, state }) => {
      if (!docChanged || state.doc.toString() === latest.current.text) return
      latest.current.text = state.doc.toString()
      latest.current.onEdit(latest.current.text)
    })
    const extensions = [
      BASE_EXTENSIONS,
      language,
      listener,
      placeholder(hint),
      EditorView.contentAttributes.of({ 'aria-label': label }),
    ]
    view.current = new EditorView({ doc: text, extensions, parent: parent.current ?? undefined })
    return () => view.current?.destroy()
  }, [])

  useLayoutEffect(() => {
    if (text === latest.current.text) return
    latest.current.text = text
    view.current?.dispatch({ changes: { from: 0, to: view.current.state.doc.length, insert: text } })
  }, [text])

  const clampOffset = (offset: number): number => Math.min(offset, latest.current.text.length)
  useLayoutEffect(() => {
    const clamped = diagnostics.map((each) => ({ ...each, from: clampOffset(each.from), to: clampOffset(each.to) }))
    view.current?.dispatch(setDiagnostics(view.current.state, clamped))
  }, [diagnostics])

  function jumpTo({ from }: EditorDiagnostic): void {
    view.current?.dispatch({ selection: { anchor: clampOffset(from) }, scrollIntoView: true })
    view.current?.focus()
  }

  return (
    <>
      <div class="editor" ref={parent} />
      <ul class="problems" aria-label={`Problems in ${label}`} aria-live="polite">
        {diagnostics.slice(0, MAX_LISTED).map((diagnostic) => (
          <li key={`${diagnostic.from} ${diagnostic.message}`}>
            <button type="button" class={diagnostic.severity} onClick={() => jumpTo(diagnostic)}>
              Line {text.slice(0, diagnostic.from).split('\n').length}: <TextWithCode text={diagnostic.message} />
            </button>
          </li>
        ))}
      </ul>
    </>
  )
}
