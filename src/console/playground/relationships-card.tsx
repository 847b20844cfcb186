// The playground's Relationships card, which edits the same relationships as text or as a table.

import { useMemo, useRef, useState } from 'preact/hooks'
import { invalidArgumentError } from '../../model/errors.js'
import type { Relationship } from '../../model/relationship.js'
import { formatKey, formatRelationship } from '../../model/relationship-text.js'
import { checkUpdate } from '../../schema/checks/relationships.js'
import type { Schema } from '../../schema/schema.js'
import { Editor } from '../editor/editor.js'
import { relationshipLanguage } from '../editor/relationship-language.js'
import { analyzeSchema } from '../editor/schema-diagnostics.js'
import { PAGE_SIZE } from '../queries/query-backend.js'
import { RelationshipForm } from '../relationships/relationship-form.js'
import { RelationshipTable } from '../relationships/relationship-table.js'
import { EmptyState, ErrorMessage } from '../ui/messages.js'
import { Pager } from '../ui/pager.js'
import { Tabs } from '../ui/tabs.js'
import type { Dataset } from './analysis.js'

interface Props {
  readonly text: string
  readonly onEdit: (text: string) => void
  readonly schemaText: string
  /** `schema` and `dataset` are debounced, so they lag behind the texts until typing pauses. */
  readonly schema: Schema | undefined
  readonly dataset: Dataset
}

/** The text is the source of truth. The table adds and removes single lines of it, so comments are preserved. */
function Table({ text, onEdit, schemaText, schema, dataset: { parsed, diagnostics } }: Props) {
  const [requestedPage, setPage] = useState(0)
  if (!parsed) return <EmptyState title="A line cannot be read">Mend it in the text, and the table is back.</EmptyState>
  const isLineOf = (relationship: Relationship) => (line: string) =>
    line
      .trim()
      .split('[')[0]
      .replace(/#\.\.\.$/, '') === formatKey(relationship)
  function add(relationship: Relationship): void {
    const latestSchema = analyzeSchema(schemaText).schema
    if (latestSchema) checkUpdate(latestSchema, { operation: 'touch', relationship })
    if (text.split('\n').some(isLineOf(relationship))) throw invalidArgumentError('that relationship is there already')
    onEdit(`${text.trimEnd()}\n${formatRelationship(relationship)}`.trimStart())
  }
  const remove = (relationship: Relationship): void =>
    onEdit(
      text
        .split('\n')
        .filter((line) => !isLineOf(relationship)(line))
        .join('\n'),
    )
  const lastPage = Math.max(0, Math.ceil(parsed.length / PAGE_SIZE) - 1)
  const page = Math.min(requestedPage, lastPage)
  const shown = parsed.slice(page * PAGE_SIZE, (page + 1) * PAGE_SIZE).map(({ relationship }) => relationship)
  return (
    <>
      {shown.length > 0 ? (
        <RelationshipTable relationships={shown} onDelete={remove} />
      ) : (
        <EmptyState title="No relationships yet" />
      )}
      <Pager
        pages={{
          number: page + 1,
          goToPrevious: page > 0 ? () => setPage(page - 1) : undefined,
          goToNext: page < lastPage ? () => setPage(page + 1) : undefined,
        }}
      />
      <ErrorMessage error={diagnostics[0]?.message} />
      <RelationshipForm schema={schema} onAdd={add} />
    </>
  )
}

export function RelationshipsCard(props: Props) {
  const [view, setView] = useState('Text')
  const lastValidSchema = useRef(props.schema)
  lastValidSchema.current = props.schema ?? lastValidSchema.current
  const language = useMemo(() => relationshipLanguage(() => lastValidSchema.current), [])
  const editor = () => (
    <Editor
      label="Relationships"
      hint="document:plan#owner@user:ann"
      language={language}
      text={props.text}
      onEdit={props.onEdit}
      diagnostics={props.dataset.diagnostics}
    />
  )
  return (
    <Tabs
      label="Relationships"
      heading={<h2>Relationships</h2>}
      current={view}
      onSelect={setView}
      tabs={[
        ['Text', editor],
        ['Table', () => <Table {...props} />],
      ]}
    />
  )
}
