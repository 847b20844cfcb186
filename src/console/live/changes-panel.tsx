// The live console's Changes tab: shows the newest changes from the Watch API as they arrive.

import { useEffect, useState } from 'preact/hooks'
import { formatRelationship } from '../../model/relationship-text.js'
import { Badge, EmptyState, ErrorMessage } from '../ui/messages.js'
import { type ApiClient, ApiError, GRPC_CODES } from './api-client.js'
import { fromRelationship, type WireRelationship, type WireToken } from './wire.js'

const MAX_SHOWN = 200
const RETRY_DELAY_MS = 1000
const optionalUpdateKinds = ['RELATIONSHIP_UPDATES', 'SCHEMA_UPDATES', 'CHECKPOINTS'].map(
  (kind) => `WATCH_KIND_INCLUDE_${kind}`,
)

interface WireChange {
  readonly updates?: readonly { readonly operation: string; readonly relationship: WireRelationship }[]
  readonly schemaUpdated?: boolean
  readonly changesThrough: WireToken
}

interface Line {
  readonly number: number
  readonly time: string
  readonly kind: 'written' | 'deleted' | 'schema'
  readonly text: string
}

/** Watches until `signal` aborts. After a lost connection, it resumes from the last change. Other errors are thrown. */
async function watchChanges(
  api: ApiClient,
  signal: AbortSignal,
  onLines: (lines: Line[]) => void,
  onConnectionChange: (isConnected: boolean) => void,
): Promise<void> {
  let optionalStartCursor: WireToken | undefined
  let count = 0
  while (!signal.aborted) {
    try {
      for await (const { updates = [], schemaUpdated, changesThrough } of api.stream<WireChange>(
        'watch',
        { optionalStartCursor, optionalUpdateKinds },
        signal,
      )) {
        onConnectionChange(true)
        optionalStartCursor = changesThrough
        const line = (kind: Line['kind'], text: string): Line => ({
          number: ++count,
          time: new Date().toLocaleTimeString(),
          kind,
          text,
        })
        const lines = updates.map(({ operation, relationship }) =>
          line(
            operation === 'OPERATION_DELETE' ? 'deleted' : 'written',
            formatRelationship(fromRelationship(relationship)),
          ),
        )
        if (schemaUpdated) lines.push(line('schema', 'The schema was written'))
        if (lines.length > 0) onLines(lines.reverse())
      }
    } catch (error) {
      if (!(error instanceof ApiError && error.code === GRPC_CODES.unavailable)) throw error
    }
    onConnectionChange(false)
    await new Promise((resolve) => setTimeout(resolve, RETRY_DELAY_MS))
  }
}

export function ChangesPanel({ api }: { readonly api: ApiClient }) {
  const [lines, setLines] = useState<readonly Line[]>([])
  const [isConnected, setIsConnected] = useState(false)
  const [error, setError] = useState<unknown>()
  useEffect(() => {
    const controller = new AbortController()
    watchChanges(
      api,
      controller.signal,
      (more) => setLines((old) => [...more, ...old].slice(0, MAX_SHOWN)),
      setIsConnected,
    ).catch(setError)
    return () => controller.abort()
  }, [api])
  const total = lines[0]?.number ?? 0
  return (
    <>
      <div class="bar" role="status">
        {error ? (
          <Badge result="no">Stopped</Badge>
        ) : (
          <Badge result={isConnected ? 'yes' : 'conditional'}>{isConnected ? 'Watching' : 'Connecting'}</Badge>
        )}
        <span class="muted">
          {total > MAX_SHOWN ? `The newest ${MAX_SHOWN} of ${total.toLocaleString('en')} changes` : 'Newest first'}
        </span>
      </div>
      <ErrorMessage error={error} />
      {total === 0 && !error && <EmptyState title="No changes yet">Every write from now on appears here.</EmptyState>}
      <div class="scroll">
        <ul class="rows" aria-label="Changes">
          {lines.map(({ number, time, kind, text }) => (
            <li key={number}>
              <time class="muted">{time}</time> <span class={`badge ${kind}`}>{kind}</span> <code>{text}</code>
            </li>
          ))}
        </ul>
      </div>
    </>
  )
}
