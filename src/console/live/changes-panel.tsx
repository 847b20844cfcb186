import { useEffect, useState } from 'preact/hooks'
import { formatRelationship } from '../../model/relationship-text.js'
import { Badge, Empty, Fault } from '../ui/messages.js'
import { CallError, CODES, type Gateway } from './api-client.js'
import { fromRelationship, type Token, type WireRelationship } from './wire.js'

const MOST_SHOWN = 200
const RETRY_MS = 1000
const optionalUpdateKinds = ['RELATIONSHIP_UPDATES', 'SCHEMA_UPDATES', 'CHECKPOINTS'].map(
  (kind) => `WATCH_KIND_INCLUDE_${kind}`,
)

interface WireChange {
  readonly updates?: readonly { readonly operation: string; readonly relationship: WireRelationship }[]
  readonly schemaUpdated?: boolean
  readonly changesThrough: Token
}

interface Line {
  readonly number: number
  readonly time: string
  readonly kind: 'written' | 'deleted' | 'schema'
  readonly text: string
}

/** Goes on from the last change after a lost connection. Any other failure is thrown. */
async function follow(
  gateway: Gateway,
  signal: AbortSignal,
  onLines: (lines: Line[]) => void,
  onLinked: (linked: boolean) => void,
): Promise<void> {
  let optionalStartCursor: Token | undefined
  let count = 0
  while (!signal.aborted) {
    try {
      for await (const { updates = [], schemaUpdated, changesThrough } of gateway.stream<WireChange>(
        'watch',
        { optionalStartCursor, optionalUpdateKinds },
        signal,
      )) {
        onLinked(true)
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
      if (!(error instanceof CallError && error.code === CODES.unavailable)) throw error
    }
    onLinked(false)
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS))
  }
}

export function ChangesPanel({ gateway }: { readonly gateway: Gateway }) {
  const [lines, setLines] = useState<readonly Line[]>([])
  const [linked, setLinked] = useState(false)
  const [error, setError] = useState<unknown>()
  useEffect(() => {
    const leaving = new AbortController()
    follow(
      gateway,
      leaving.signal,
      (more) => setLines((old) => [...more, ...old].slice(0, MOST_SHOWN)),
      setLinked,
    ).catch(setError)
    return () => leaving.abort()
  }, [gateway])
  const total = lines[0]?.number ?? 0
  return (
    <>
      <div class="bar" role="status">
        {error ? (
          <Badge result="no">Stopped</Badge>
        ) : (
          <Badge result={linked ? 'yes' : 'conditional'}>{linked ? 'Watching' : 'Connecting'}</Badge>
        )}
        <span class="muted">
          {total > MOST_SHOWN ? `The newest ${MOST_SHOWN} of ${total.toLocaleString('en')} changes` : 'Newest first'}
        </span>
      </div>
      <Fault error={error} />
      {total === 0 && !error && <Empty title="No changes yet">Every write from now on appears here.</Empty>}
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
