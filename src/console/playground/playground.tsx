// The root of the playground. `Playground` loads, stores and replaces the session, and `Workbench` shows the editors
// and query tabs for its workspace.

import { useEffect, useMemo, useRef, useState } from 'preact/hooks'
import { SchemaDiagram } from '../diagrams/schema-diagram.js'
import { Editor } from '../editor/editor.js'
import { analyzeSchema } from '../editor/schema-diagnostics.js'
import { SCHEMA_LANGUAGE } from '../editor/schema-language.js'
import { type QueryFields, toQueryFields } from '../queries/query-fields.js'
import { CHECK_TAB, queryTabs } from '../queries/query-tabs.js'
import { onStorageChange } from '../storage.js'
import { useConfirm } from '../ui/confirm.js'
import { ErrorMessage, TextWithCode } from '../ui/messages.js'
import { Tabs } from '../ui/tabs.js'
import { TopBar } from '../ui/top-bar.js'
import { useDebounced } from '../ui/use-debounced.js'
import { useAction } from '../ui/use-task.js'
import { runAssertion } from './analysis.js'
import { AssertionsCard } from './assertions-card.js'
import { EXAMPLES } from './examples.js'
import { createLocalBackend } from './local-backend.js'
import { RelationshipsCard } from './relationships-card.js'
import { download, exampleSession, loadSession, type Session, sessionFromFile, storeSession } from './session.js'
import { useDataset } from './use-dataset.js'
import { EMPTY_WORKSPACE, type Workspace } from './workspace.js'

function Workbench({
  workspace,
  onEdit,
}: {
  readonly workspace: Workspace
  readonly onEdit: (change: Partial<Workspace>) => void
}) {
  const [schemaText, relationshipsText] = [useDebounced(workspace.schema), useDebounced(workspace.relationships)]
  const { schema, diagnostics } = useMemo(() => analyzeSchema(schemaText), [schemaText])
  const dataset = useDataset(schema, relationshipsText)
  const backend = useMemo(() => createLocalBackend(schema, dataset.scope), [dataset])
  const [tab, setTab] = useState(CHECK_TAB)
  const [checkFields, setCheckFields] = useState(() => {
    const query = workspace.assertions[0] && runAssertion(workspace.assertions[0], undefined).query
    return query && toQueryFields(query)
  })
  function explain(fields: QueryFields): void {
    setCheckFields(fields)
    setTab(CHECK_TAB)
  }
  return (
    <main class="workbench">
      <section class="card" aria-label="Schema">
        <header>
          <h2>Schema</h2>
        </header>
        <Editor
          label="Schema"
          hint="definition user {}"
          language={SCHEMA_LANGUAGE}
          text={workspace.schema}
          onEdit={(text) => onEdit({ schema: text })}
          diagnostics={diagnostics}
        />
      </section>
      <RelationshipsCard
        text={workspace.relationships}
        onEdit={(relationships) => onEdit({ relationships })}
        schemaText={workspace.schema}
        schema={schema}
        dataset={dataset}
      />
      <AssertionsCard
        assertions={workspace.assertions}
        expectations={workspace.expectations}
        scope={dataset.scope}
        onEdit={(assertions) => onEdit({ assertions })}
        onExplain={explain}
      />
      <Tabs
        label="Questions"
        current={tab}
        onSelect={setTab}
        tabs={[...queryTabs(backend, checkFields, explain), ['Schema graph', () => <SchemaDiagram schema={schema} />]]}
      />
    </main>
  )
}

export function Playground() {
  const [session, setSession] = useState(loadSession)
  /** Changing this key remounts the workbench, so a new workspace starts without the old queries or undo history. */
  const [workspaceKey, setWorkspaceKey] = useState(0)
  const [isStored, setIsStored] = useState(true)
  const [dialog, confirm] = useConfirm()
  const [error, runAction] = useAction()
  const fileInput = useRef<HTMLInputElement>(null)
  /** A session that was read from storage is not written back, because another tab may have stored a newer one. */
  const sessionFromStorage = useRef(session)
  useEffect(() => {
    if (session !== sessionFromStorage.current) setIsStored(storeSession(session))
  }, [session])
  // All browser tabs share one stored session. Each tab loads the others' changes, so that it does not overwrite work
  // that it has not seen.
  useEffect(
    () =>
      onStorageChange('playground', () => {
        sessionFromStorage.current = loadSession()
        setSession(sessionFromStorage.current)
        setWorkspaceKey((count) => count + 1)
      }),
    [],
  )

  async function replace(next: Session): Promise<void> {
    const body = <p>Your changes have not been saved to a file.</p>
    if (session.unsaved && !(await confirm({ title: 'Replace your work?', body, action: 'Replace' }))) return
    setSession(next)
    setWorkspaceKey((count) => count + 1)
  }
  function chooseExample(title: string): void {
    const example = EXAMPLES.find((each) => each.title === title)
    void runAction(() => replace(example ? exampleSession(example) : { workspace: EMPTY_WORKSPACE, unsaved: false }))
  }
  function load(input: HTMLInputElement): void {
    const [file] = input.files ?? []
    if (file) void runAction(async () => replace(await sessionFromFile(file))).finally(() => (input.value = ''))
  }
  function save(): void {
    download(session.workspace)
    setSession({ ...session, unsaved: false })
  }
  const edit = (change: Partial<Workspace>): void =>
    setSession((current) => ({ ...current, workspace: { ...current.workspace, ...change }, unsaved: true }))
  const lesson = EXAMPLES.find(({ title }) => title === session.example)?.lesson

  return (
    <>
      <TopBar title="playground">
        <select
          aria-label="Example"
          value={session.example ?? ''}
          onChange={({ currentTarget }) => chooseExample(currentTarget.value)}
        >
          <option value="" hidden>
            Examples
          </option>
          {EXAMPLES.map(({ title }) => (
            <option key={title}>{title}</option>
          ))}
          <option>Start empty</option>
        </select>
        <input
          ref={fileInput}
          type="file"
          accept=".yaml,.yml,.zed"
          hidden
          onChange={({ currentTarget }) => load(currentTarget)}
        />
        <button type="button" onClick={() => fileInput.current?.click()}>
          Open
        </button>
        <button type="button" onClick={() => runAction(save)}>
          Save
        </button>
      </TopBar>
      {lesson && (
        <p class="lesson">
          <TextWithCode text={lesson} />
        </p>
      )}
      <ErrorMessage
        error={
          error ??
          (isStored || !session.unsaved ? undefined : 'this browser does not keep your work; save it before you leave')
        }
      />
      <Workbench key={workspaceKey} workspace={session.workspace} onEdit={edit} />
      {dialog}
    </>
  )
}
