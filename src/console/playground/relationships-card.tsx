import { useMemo, useRef, useState } from 'preact/hooks'
import { invalid } from '../../model/options.js'
import type { Relationship } from '../../model/relationship.js'
import { formatKey, formatRelationship } from '../../model/relationship-text.js'
import { checkUpdate } from '../../schema/checks/relationships.js'
import type { Schema } from '../../schema/schema.js'
import { Editor } from '../editor/editor.js'
import { relationshipLanguage } from '../editor/relationship-language.js'
import { readSchema } from '../editor/schema-diagnostics.js'
import { PAGE_ITEMS } from '../queries/query-backend.js'
import { RelationshipForm } from '../relationships/relationship-form.js'
import { RelationshipTable } from '../relationships/relationship-table.js'
import { Empty, Fault } from '../ui/messages.js'
import { Pager } from '../ui/pager.js'
import { Tabs } from '../ui/tabs.js'
import type { World } from './analysis.js'

interface Props {
  readonly text: string
  readonly onEdit: (text: string) => void
  readonly schemaText: string
  /** These two lag behind the texts, until typing pauses. */
  readonly schema: Schema | undefined
  readonly world: World
}

/** The text is what counts. The table changes single lines of it, so comments stay. */
function Table({ text, onEdit, schemaText, schema, world: { written, problems } }: Props) {
  const [wanted, setPage] = useState(0)
  if (!written) return <Empty title="A line cannot be read">Mend it in the text, and the table is back.</Empty>
  const isLineOf = (relationship: Relationship) => (line: string) =>
    line
      .trim()
      .split('[')[0]
      .replace(/#\.\.\.$/, '') === formatKey(relationship)
  function add(relationship: Relationship): void {
    const typed = readSchema(schemaText).schema
    if (typed) checkUpdate(typed, { operation: 'touch', relationship })
    if (text.split('\n').some(isLineOf(relationship))) throw invalid('that relationship is there already')
    onEdit(`${text.trimEnd()}\n${formatRelationship(relationship)}`.trimStart())
  }
  const remove = (relationship: Relationship): void =>
    onEdit(
      text
        .split('\n')
        .filter((line) => !isLineOf(relationship)(line))
        .join('\n'),
    )
  const last = Math.max(0, Math.ceil(written.length / PAGE_ITEMS) - 1)
  const page = Math.min(wanted, last)
  const shown = written.slice(page * PAGE_ITEMS, (page + 1) * PAGE_ITEMS).map(({ relationship }) => relationship)
  return (
    <>
      {shown.length > 0 ? (
        <RelationshipTable relationships={shown} onDelete={remove} />
      ) : (
        <Empty title="No relationships yet" />
      )}
      <Pager
        pages={{
          number: page + 1,
          back: page > 0 ? () => setPage(page - 1) : undefined,
          forth: page < last ? () => setPage(page + 1) : undefined,
        }}
      />
      <Fault error={problems[0]?.message} />
      <RelationshipForm schema={schema} onAdd={add} />
    </>
  )
}

export function RelationshipsCard(props: Props) {
  const [view, setView] = useState('Text')
  const schema = useRef(props.schema)
  schema.current = props.schema ?? schema.current
  const language = useMemo(() => relationshipLanguage(() => schema.current), [])
  const editor = () => (
    <Editor
      label="Relationships"
      hint="document:plan#owner@user:ann"
      language={language}
      text={props.text}
      onEdit={props.onEdit}
      problems={props.world.problems}
    />
  )
  return (
    <Tabs
      label="Relationships"
      heading={<h2>Relationships</h2>}
      current={view}
      onChoose={setView}
      tabs={[
        ['Text', editor],
        ['Table', () => <Table {...props} />],
      ]}
    />
  )
}
