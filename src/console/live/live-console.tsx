// The root of the live console: the sign-in form, and then the tabs that work on the server's data.

import { useMemo, useState } from 'preact/hooks'
import { invalidArgumentError } from '../../model/errors.js'
import { SchemaDiagram } from '../diagrams/schema-diagram.js'
import type { QueryFields } from '../queries/query-fields.js'
import { CHECK_TAB, queryTabs } from '../queries/query-tabs.js'
import { useConfirm } from '../ui/confirm.js'
import { ErrorMessage } from '../ui/messages.js'
import { Tabs } from '../ui/tabs.js'
import { TopBar } from '../ui/top-bar.js'
import { useAction } from '../ui/use-task.js'
import { ApiClient } from './api-client.js'
import { ChangesPanel } from './changes-panel.js'
import { RelationshipsPanel } from './relationships-panel.js'
import { createRemoteBackend } from './remote-backend.js'
import { SchemaPanel } from './schema-panel.js'
import { readStoredSchema, type StoredSchema } from './stored-schema.js'

interface SignedInState {
  readonly api: ApiClient
  readonly stored: StoredSchema
}

function SignIn({ onSignIn }: { readonly onSignIn: (signedIn: SignedInState) => void }) {
  const [token, setToken] = useState('')
  const [error, runAction] = useAction()
  async function signIn(): Promise<void> {
    if (!/^[ -~]+$/.test(token.trim())) throw invalidArgumentError('a token is printable ASCII')
    const api = new ApiClient(token.trim())
    onSignIn({ api, stored: await readStoredSchema(api) })
  }
  function submit(event: Event): void {
    event.preventDefault()
    void runAction(signIn)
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
        <ErrorMessage
          error={isSecureContext ? undefined : 'this page came without TLS, so the token can be read on its way'}
        />
        <ErrorMessage error={error} />
        <button type="submit" class="primary">
          Sign in
        </button>
      </form>
    </main>
  )
}

interface ConsoleTabsProps extends SignedInState {
  readonly onStored: (stored: StoredSchema) => void
  readonly onDraft: (hasDraft: boolean) => void
}

function ConsoleTabs({ api, stored, onStored, onDraft }: ConsoleTabsProps) {
  const [tab, setTab] = useState('Relationships')
  const [checkFields, setCheckFields] = useState<QueryFields>()
  /** Each write creates a new backend object, which makes the panels run their queries again. */
  const [writeCount, setWriteCount] = useState(0)
  const backend = useMemo(() => createRemoteBackend(api, stored.schema), [api, stored, writeCount])
  function explain(fields: QueryFields): void {
    setCheckFields(fields)
    setTab(CHECK_TAB)
  }
  return (
    <main class="live-console">
      <Tabs
        label="Console"
        current={tab}
        onSelect={setTab}
        tabs={[
          [
            'Relationships',
            () => (
              <RelationshipsPanel
                api={api}
                schema={stored.schema}
                onWritten={() => setWriteCount((count) => count + 1)}
              />
            ),
          ],
          ...queryTabs(backend, checkFields, explain),
          ['Changes', () => <ChangesPanel api={api} />],
          ['Schema', () => <SchemaPanel api={api} stored={stored} onStored={onStored} onDraft={onDraft} />],
          [
            'Schema graph',
            () =>
              stored.permissionError ? (
                <ErrorMessage error={stored.permissionError} />
              ) : (
                <SchemaDiagram schema={stored.schema} />
              ),
          ],
        ]}
      />
    </main>
  )
}

export function LiveConsole() {
  const [signedIn, setSignedIn] = useState<SignedInState>()
  const [hasDraft, setHasDraft] = useState(false)
  const [dialog, confirm] = useConfirm()
  async function signOut(): Promise<void> {
    const body = <p>Your changes to the schema have not been written.</p>
    if (!hasDraft || (await confirm({ title: 'Discard your changes?', body, action: 'Discard' })))
      setSignedIn(undefined)
  }
  return (
    <>
      <TopBar title="console">
        <code class="muted">{location.host}</code>
        {signedIn && (
          <button type="button" onClick={signOut}>
            Sign out
          </button>
        )}
      </TopBar>
      {signedIn ? (
        <ConsoleTabs
          {...signedIn}
          onDraft={setHasDraft}
          onStored={(stored) => setSignedIn((current) => current && { ...current, stored })}
        />
      ) : (
        <SignIn onSignIn={setSignedIn} />
      )}
      {dialog}
    </>
  )
}
