// The live console's Schema tab: edits the stored schema, previews the change as a diff, and writes it after
// confirmation. It reads the schema again before the preview and before the write, to notice someone else's change.

import { useEffect, useMemo, useState } from 'preact/hooks'
import { invalidArgumentError } from '../../model/errors.js'
import { compileSchema } from '../../schema/compile.js'
import { formatSchema } from '../../schema/print/format.js'
import { Editor } from '../editor/editor.js'
import { analyzeSchema } from '../editor/schema-diagnostics.js'
import { SCHEMA_LANGUAGE } from '../editor/schema-language.js'
import { useConfirm } from '../ui/confirm.js'
import { ErrorMessage } from '../ui/messages.js'
import { useDebounced } from '../ui/use-debounced.js'
import { useAction } from '../ui/use-task.js'
import type { ApiClient } from './api-client.js'
import { SchemaDiff } from './schema-diff.js'
import { readStoredSchema, type StoredSchema } from './stored-schema.js'

interface Props {
  readonly api: ApiClient
  readonly stored: StoredSchema
  /** Called with the server's schema, after it has been written or reloaded. */
  readonly onStored: (stored: StoredSchema) => void
  /** Called when the editor starts or stops having edits that are not written. */
  readonly onDraft: (hasDraft: boolean) => void
}

export function SchemaPanel({ api, stored, onStored, onDraft }: Props) {
  /** The edited text, or undefined if there are no edits. */
  const [draft, setDraft] = useState<string>()
  const [notice, setNotice] = useState('')
  const text = draft ?? stored.text ?? ''
  const debouncedText = useDebounced(text)
  const { diagnostics } = useMemo(() => analyzeSchema(debouncedText), [debouncedText])
  const [dialog, confirm] = useConfirm()
  const [error, runAction] = useAction()
  useEffect(() => {
    if (draft === undefined) return
    const confirmUnload = (event: Event): void => event.preventDefault()
    addEventListener('beforeunload', confirmUnload)
    onDraft(true)
    return () => {
      removeEventListener('beforeunload', confirmUnload)
      onDraft(false)
    }
  }, [draft === undefined])
  if (stored.permissionError) return <ErrorMessage error={stored.permissionError} />

  async function preview(): Promise<void> {
    setNotice('')
    const [after, current] = [compileSchema(text), await readStoredSchema(api)]
    if (!current.schema) throw current.permissionError
    if (formatSchema(after) === current.text) return setNotice('The server has this schema already.')
    const warning =
      current.text !== stored.text
        ? 'someone has changed the schema since you opened it; this would also undo their change'
        : undefined
    const body = (
      <div class="scroll">
        <ErrorMessage error={warning} />
        <SchemaDiff before={current.schema} after={after} />
      </div>
    )
    if (!(await confirm({ title: 'Write this schema?', body, action: 'Write schema' }))) return
    if ((await readStoredSchema(api)).text !== current.text)
      throw invalidArgumentError('the schema has just been changed by someone else; preview again')
    await api.call('schema/write', { schema: text })
    onStored(await readStoredSchema(api))
    setDraft(undefined)
    setNotice('The schema was written.')
  }
  async function reload(): Promise<void> {
    if (
      draft !== undefined &&
      !(await confirm({
        title: 'Discard your changes?',
        body: <p>The editor will show the stored schema.</p>,
        action: 'Discard',
      }))
    )
      return
    onStored(await readStoredSchema(api))
    setDraft(undefined)
    setNotice('')
  }

  return (
    <>
      <div class="bar">
        <button type="button" class="primary" disabled={draft === undefined} onClick={() => runAction(preview)}>
          Preview changes
        </button>
        <button type="button" onClick={() => runAction(reload)}>
          Reload
        </button>
        <span class="muted" role="status">
          {notice}
        </span>
      </div>
      <ErrorMessage error={error} />
      <Editor
        label="Schema"
        hint="definition user {}"
        language={SCHEMA_LANGUAGE}
        text={text}
        onEdit={setDraft}
        diagnostics={diagnostics}
      />
      {dialog}
    </>
  )
}
