import { useEffect, useMemo, useState } from 'preact/hooks'
import { invalid } from '../../model/options.js'
import { compileSchema } from '../../schema/compile.js'
import { formatSchema } from '../../schema/print/format.js'
import { Editor } from '../editor/editor.js'
import { SCHEMA_LANGUAGE } from '../editor/schema-language.js'
import { readSchema } from '../editor/schema-diagnostics.js'
import { useConfirm } from '../ui/confirm.js'
import { Fault } from '../ui/messages.js'
import { useSettled } from '../ui/use-debounced.js'
import { useAction } from '../ui/use-task.js'
import type { Gateway } from './api-client.js'
import { SchemaDiff } from './schema-diff.js'
import { readStoredSchema, type StoredSchema } from './stored-schema.js'

interface Props {
  readonly gateway: Gateway
  readonly stored: StoredSchema
  readonly onStored: (stored: StoredSchema) => void
  readonly onDraft: (hasDraft: boolean) => void
}

export function SchemaPanel({ gateway, stored, onStored, onDraft }: Props) {
  /** Undefined while it is the stored one. */
  const [draft, setDraft] = useState<string>()
  const [notice, setNotice] = useState('')
  const text = draft ?? stored.text ?? ''
  const settled = useSettled(text)
  const { problems } = useMemo(() => readSchema(settled), [settled])
  const [dialog, confirm] = useConfirm()
  const [error, attempt] = useAction()
  useEffect(() => {
    if (draft === undefined) return
    const askFirst = (event: Event): void => event.preventDefault()
    addEventListener('beforeunload', askFirst)
    onDraft(true)
    return () => {
      removeEventListener('beforeunload', askFirst)
      onDraft(false)
    }
  }, [draft === undefined])
  if (stored.refusal) return <Fault error={stored.refusal} />

  async function preview(): Promise<void> {
    setNotice('')
    const [after, now] = [compileSchema(text), await readStoredSchema(gateway)]
    if (!now.schema) throw now.refusal
    if (formatSchema(after) === now.text) return setNotice('The server has this schema already.')
    const warning =
      now.text !== stored.text
        ? 'someone has changed the schema since you opened it; this would also undo their change'
        : undefined
    const body = (
      <div class="scroll">
        <Fault error={warning} />
        <SchemaDiff before={now.schema} after={after} />
      </div>
    )
    if (!(await confirm({ title: 'Write this schema?', body, action: 'Write schema' }))) return
    if ((await readStoredSchema(gateway)).text !== now.text)
      throw invalid('the schema has just been changed by someone else; preview again')
    await gateway.call('schema/write', { schema: text })
    onStored(await readStoredSchema(gateway))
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
    onStored(await readStoredSchema(gateway))
    setDraft(undefined)
    setNotice('')
  }

  return (
    <>
      <div class="bar">
        <button type="button" class="primary" disabled={draft === undefined} onClick={() => attempt(preview)}>
          Preview changes
        </button>
        <button type="button" onClick={() => attempt(reload)}>
          Reload
        </button>
        <span class="muted" role="status">
          {notice}
        </span>
      </div>
      <Fault error={error} />
      <Editor
        label="Schema"
        hint="definition user {}"
        language={SCHEMA_LANGUAGE}
        text={text}
        onEdit={setDraft}
        problems={problems}
      />
      {dialog}
    </>
  )
}
