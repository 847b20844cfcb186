import { autocompletion, closeBrackets } from '@codemirror/autocomplete'
import { defaultKeymap, history, historyKeymap } from '@codemirror/commands'
import { bracketMatching, indentOnInput, syntaxHighlighting } from '@codemirror/language'
import { setDiagnostics } from '@codemirror/lint'
import type { Extension } from '@codemirror/state'
import { EditorView, keymap, lineNumbers, placeholder } from '@codemirror/view'
import { classHighlighter } from '@lezer/highlight'
import { useLayoutEffect, useRef } from 'preact/hooks'
import { Prose } from '../ui/messages.js'

const MOST_LISTED = 3

export interface Problem {
  readonly severity: 'error' | 'warning'
  readonly message: string
  readonly from: number
  readonly to: number
}

interface Props {
  readonly label: string
  readonly text: string
  readonly onEdit: (text: string) => void
  /** It is read once. */
  readonly language: Extension
  readonly hint: string
  readonly problems: readonly Problem[]
}

const NONCE = document.querySelector<HTMLElement>('link[nonce]')?.nonce ?? ''
const COMMON: Extension = [
  EditorView.cspNonce.of(NONCE),
  [lineNumbers(), history(), indentOnInput(), bracketMatching(), closeBrackets(), autocompletion({ icons: false })],
  syntaxHighlighting(classHighlighter),
  // Tab is left alone, so that the keyboard can leave the editor.
  keymap.of([...defaultKeymap, ...historyKeymap]),
]

export function Editor({ label, text, onEdit, language, hint, problems }: Props) {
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
      COMMON,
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

  const within = (at: number): number => Math.min(at, latest.current.text.length)
  useLayoutEffect(() => {
    const diagnostics = problems.map((each) => ({ ...each, from: within(each.from), to: within(each.to) }))
    view.current?.dispatch(setDiagnostics(view.current.state, diagnostics))
  }, [problems])

  function show({ from }: Problem): void {
    view.current?.dispatch({ selection: { anchor: within(from) }, scrollIntoView: true })
    view.current?.focus()
  }

  return (
    <>
      <div class="editor" ref={parent} />
      <ul class="problems" aria-label={`Problems in ${label}`} aria-live="polite">
        {problems.slice(0, MOST_LISTED).map((problem) => (
          <li key={`${problem.from} ${problem.message}`}>
            <button type="button" class={problem.severity} onClick={() => show(problem)}>
              Line {text.slice(0, problem.from).split('\n').length}: <Prose text={problem.message} />
            </button>
          </li>
        ))}
      </ul>
    </>
  )
}
