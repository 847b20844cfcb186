import { useMemo, useState } from 'preact/hooks'
import { invalid } from '../../model/options.js'
import { SchemaPicture } from '../diagrams/schema-diagram.js'
import type { Asked } from '../queries/query-fields.js'
import { CHECK_TAB, questionTabs } from '../queries/query-tabs.js'
import { useConfirm } from '../ui/confirm.js'
import { Fault } from '../ui/messages.js'
import { Tabs } from '../ui/tabs.js'
import { TopBar } from '../ui/top-bar.js'
import { useAction } from '../ui/use-task.js'
import { BrowsePanel } from './relationships-panel.js'
import { ChangesPanel } from './changes-panel.js'
import { Gateway } from './api-client.js'
import { remoteOracle } from './remote-backend.js'
import { SchemaPanel } from './schema-panel.js'
import { readStoredSchema, type StoredSchema } from './stored-schema.js'

interface Signed {
  readonly gateway: Gateway
  readonly stored: StoredSchema
}

function SignIn({ onSigned }: { readonly onSigned: (signed: Signed) => void }) {
  const [token, setToken] = useState('')
  const [error, attempt] = useAction()
  async function signIn(): Promise<void> {
    if (!/^[ -~]+$/.test(token.trim())) throw invalid('a token is printable ASCII')
    const gateway = new Gateway(token.trim())
    onSigned({ gateway, stored: await readStoredSchema(gateway) })
  }
  function submit(event: Event): void {
    event.preventDefault()
    void attempt(signIn)
  }
  return (
    <main>
      <form class="card sign-in" onSubmit={submit}>
        <h2>Sign in</h2>
        <p class="muted">
          Use a preshared key or a service account's token. You get its rights, and this page forgets it when you leave.
        </p>
        <label for="token">Token</label>
        <input
          id="token"
          type="password"
          autocomplete="off"
          required
          value={token}
          onInput={({ currentTarget }) => setToken(currentTarget.value)}
        />
        <Fault
          error={isSecureContext ? undefined : 'this page came without TLS, so the token can be read on its way'}
        />
        <Fault error={error} />
        <button type="submit" class="primary">
          Sign in
        </button>
      </form>
    </main>
  )
}

interface DeskProps extends Signed {
  readonly onStored: (stored: StoredSchema) => void
  readonly onDraft: (hasDraft: boolean) => void
}

function Desk({ gateway, stored, onStored, onDraft }: DeskProps) {
  const [tab, setTab] = useState('Relationships')
  const [asked, setAsked] = useState<Asked>()
  /** A new oracle makes every question be asked again. */
  const [writes, setWrites] = useState(0)
  const oracle = useMemo(() => remoteOracle(gateway, stored.schema), [gateway, stored, writes])
  function explain(question: Asked): void {
    setAsked(question)
    setTab(CHECK_TAB)
  }
  return (
    <main class="desk">
      <Tabs
        label="Console"
        current={tab}
        onChoose={setTab}
        tabs={[
          [
            'Relationships',
            () => (
              <BrowsePanel gateway={gateway} schema={stored.schema} onWritten={() => setWrites((count) => count + 1)} />
            ),
          ],
          ...questionTabs(oracle, asked, explain),
          ['Changes', () => <ChangesPanel gateway={gateway} />],
          ['Schema', () => <SchemaPanel gateway={gateway} stored={stored} onStored={onStored} onDraft={onDraft} />],
          [
            'Schema graph',
            () => (stored.refusal ? <Fault error={stored.refusal} /> : <SchemaPicture schema={stored.schema} />),
          ],
        ]}
      />
    </main>
  )
}

export function LiveConsole() {
  const [signed, setSigned] = useState<Signed>()
  const [hasDraft, setHasDraft] = useState(false)
  const [dialog, confirm] = useConfirm()
  async function signOut(): Promise<void> {
    const body = <p>Your changes to the schema have not been written.</p>
    if (!hasDraft || (await confirm({ title: 'Discard your changes?', body, action: 'Discard' }))) setSigned(undefined)
  }
  return (
    <>
      <TopBar title="console">
        <code class="muted">{location.host}</code>
        {signed && (
          <button type="button" onClick={signOut}>
            Sign out
          </button>
        )}
      </TopBar>
      {signed ? (
        <Desk {...signed} onDraft={setHasDraft} onStored={(stored) => setSigned((now) => now && { ...now, stored })} />
      ) : (
        <SignIn onSigned={setSigned} />
      )}
      {dialog}
    </>
  )
}
