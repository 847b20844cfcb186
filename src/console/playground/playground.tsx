import { useEffect, useMemo, useRef, useState } from 'preact/hooks'
import { Editor } from '../editor/editor.js'
import { SCHEMA_LANGUAGE } from '../editor/schema-language.js'
import { readSchema } from '../editor/schema-diagnostics.js'
import { SchemaPicture } from '../diagrams/schema-diagram.js'
import { type Asked, askedOf } from '../queries/query-fields.js'
import { CHECK_TAB, questionTabs } from '../queries/query-tabs.js'
import { onKeptElsewhere } from '../storage.js'
import { useConfirm } from '../ui/confirm.js'
import { Fault, Prose } from '../ui/messages.js'
import { Tabs } from '../ui/tabs.js'
import { TopBar } from '../ui/top-bar.js'
import { useSettled } from '../ui/use-debounced.js'
import { useAction } from '../ui/use-task.js'
import { outcomeOf } from './analysis.js'
import { AssertionsCard } from './assertions-card.js'
import { EXAMPLES } from './examples.js'
import { localOracle } from './local-backend.js'
import { RelationshipsCard } from './relationships-card.js'
import { download, exampleSession, keepSession, lastSession, type Session, sessionFromFile } from './session.js'
import { useWorld } from './use-dataset.js'
import { BLANK, type Workspace } from './workspace.js'

function Bench({
  workspace,
  onEdit,
}: {
  readonly workspace: Workspace
  readonly onEdit: (change: Partial<Workspace>) => void
}) {
  const [schemaText, relationshipsText] = [useSettled(workspace.schema), useSettled(workspace.relationships)]
  const { schema, problems } = useMemo(() => readSchema(schemaText), [schemaText])
  const world = useWorld(schema, relationshipsText)
  const oracle = useMemo(() => localOracle(schema, world.scope), [world])
  const [tab, setTab] = useState(CHECK_TAB)
  const [asked, setAsked] = useState(() => {
    const question = workspace.assertions[0] && outcomeOf(workspace.assertions[0], undefined).question
    return question && askedOf(question)
  })
  function explain(question: Asked): void {
    setAsked(question)
    setTab(CHECK_TAB)
  }
  return (
    <main class="bench">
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
          problems={problems}
        />
      </section>
      <RelationshipsCard
        text={workspace.relationships}
        onEdit={(relationships) => onEdit({ relationships })}
        schemaText={workspace.schema}
        schema={schema}
        world={world}
      />
      <AssertionsCard
        assertions={workspace.assertions}
        expectations={workspace.expectations}
        scope={world.scope}
        onEdit={(assertions) => onEdit({ assertions })}
        onExplain={explain}
      />
      <Tabs
        label="Questions"
        current={tab}
        onChoose={setTab}
        tabs={[...questionTabs(oracle, asked, explain), ['Schema graph', () => <SchemaPicture schema={schema} />]]}
      />
    </main>
  )
}

export function Playground() {
  const [session, setSession] = useState(lastSession)
  /** Another workspace gets a new bench, with no questions or undo history of the old. */
  const [opened, setOpened] = useState(0)
  const [kept, setKept] = useState(true)
  const [dialog, confirm] = useConfirm()
  const [error, attempt] = useAction()
  const picker = useRef<HTMLInputElement>(null)
  /** What was read from storage is not written back, as another tab may have moved on. */
  const followed = useRef(session)
  useEffect(() => {
    if (session !== followed.current) setKept(keepSession(session))
  }, [session])
  // Tabs keep their work in one place, so each follows the others and none overwrites what it has not seen.
  useEffect(
    () =>
      onKeptElsewhere('playground', () => {
        followed.current = lastSession()
        setSession(followed.current)
        setOpened((count) => count + 1)
      }),
    [],
  )

  async function replace(next: Session): Promise<void> {
    const body = <p>Your changes have not been saved to a file.</p>
    if (session.unsaved && !(await confirm({ title: 'Replace your work?', body, action: 'Replace' }))) return
    setSession(next)
    setOpened((count) => count + 1)
  }
  function chooseExample(title: string): void {
    const example = EXAMPLES.find((each) => each.title === title)
    void attempt(() => replace(example ? exampleSession(example) : { workspace: BLANK, unsaved: false }))
  }
  function load(input: HTMLInputElement): void {
    const [file] = input.files ?? []
    if (file) void attempt(async () => replace(await sessionFromFile(file))).finally(() => (input.value = ''))
  }
  function save(): void {
    download(session.workspace)
    setSession({ ...session, unsaved: false })
  }
  const edit = (change: Partial<Workspace>): void =>
    setSession((now) => ({ ...now, workspace: { ...now.workspace, ...change }, unsaved: true }))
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
          ref={picker}
          type="file"
          accept=".yaml,.yml,.zed"
          hidden
          onChange={({ currentTarget }) => load(currentTarget)}
        />
        <button type="button" onClick={() => picker.current?.click()}>
          Open
        </button>
        <button type="button" onClick={() => attempt(save)}>
          Save
        </button>
      </TopBar>
      {lesson && (
        <p class="lesson">
          <Prose text={lesson} />
        </p>
      )}
      <Fault
        error={
          error ??
          (kept || !session.unsaved ? undefined : 'this browser does not keep your work; save it before you leave')
        }
      />
      <Bench key={opened} workspace={session.workspace} onEdit={edit} />
      {dialog}
    </>
  )
}
