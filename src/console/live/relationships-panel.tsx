import { useState } from 'preact/hooks'
import type { Filter } from '../../model/filter.js'
import { invalid } from '../../model/options.js'
import type { Relationship } from '../../model/relationship.js'
import { validateResource } from '../../model/relationship.js'
import { formatRelationship, splitRelation } from '../../model/relationship-text.js'
import type { Schema } from '../../schema/schema.js'
import { typeIn } from '../queries/query-fields.js'
import { RelationshipForm } from '../relationships/relationship-form.js'
import { RelationshipTable } from '../relationships/relationship-table.js'
import { useConfirm } from '../ui/confirm.js'
import { Form, TextField } from '../ui/form.js'
import { Empty, Fault } from '../ui/messages.js'
import { Pager, usePages } from '../ui/pager.js'
import { useAction } from '../ui/use-task.js'
import type { Gateway } from './api-client.js'
import { fetchPage } from './remote-backend.js'
import { fromRelationship, toFilter, toRelationship, type WireRelationship } from './wire.js'

type Fields = Readonly<Record<'resource' | 'relation' | 'subject', string>>

function filterOf({ resource, relation, subject }: Fields): Filter {
  const partsOf = (text: string) =>
    (/^([^:#]*)(?::([^#]*))?(?:#(.*))?$/.exec(text.trim()) ?? []).map((part) => part || undefined)
  const [[, resourceType, id, stray], [, subjectType, subjectId, subjectRelation]] = [
    partsOf(resource),
    partsOf(subject),
  ]
  // The server would see only the parts, and could not quote an id that has a `#` as it was typed.
  if (id && stray) validateResource(resourceType ?? '', `${id}#${stray}`)
  if (subjectId && subjectRelation) splitRelation(`${subjectId}#${subjectRelation}`, 'subject')
  if (stray || (subject.trim() && !subjectType))
    throw invalid('write a resource as `type` or `type:id`, and a subject likewise')
  const ids = id?.endsWith('*') ? { resourceIdPrefix: id.slice(0, -1) || undefined } : { resourceId: id }
  return { resourceType, ...ids, relation: relation.trim() || undefined, subjectType, subjectId, subjectRelation }
}

interface Props {
  readonly gateway: Gateway
  readonly schema: Schema | undefined
  readonly onWritten: () => void
}

export function BrowsePanel({ gateway, schema, onWritten }: Props) {
  const definitions = [...(schema?.definitions.values() ?? [])]
  const [draft, setDraft] = useState<Fields>({
    resource: definitions.find(({ members }) => members.size > 0)?.name ?? '',
    relation: '',
    subject: '',
  })
  const [applied, setApplied] = useState(draft)
  const [notice, setNotice] = useState('')
  const [dialog, confirm] = useConfirm()
  const [error, attempt] = useAction()
  const isBlank = Object.values(applied).every((text) => text.trim() === '')
  const read = ({ relationship }: { relationship: WireRelationship }) => fromRelationship(relationship)
  const pages = usePages<Relationship>(
    isBlank
      ? undefined
      : async (cursor) =>
          fetchPage(gateway, 'relationships/read', { relationshipFilter: toFilter(filterOf(applied)) }, cursor, read),
    [applied],
  )

  async function write(operation: string, relationship: Relationship, done: string): Promise<void> {
    setNotice('')
    await gateway.call('relationships/write', { updates: [{ operation, relationship: toRelationship(relationship) }] })
    setNotice(`${done} ${formatRelationship(relationship)}`)
    setApplied({ ...applied })
    onWritten()
  }
  async function remove(relationship: Relationship): Promise<void> {
    const body = <pre>{formatRelationship(relationship)}</pre>
    if (await confirm({ title: 'Delete this relationship?', body, action: 'Delete' }))
      await write('OPERATION_DELETE', { ...relationship, caveat: undefined, expiresAt: undefined }, 'Deleted')
  }
  const bound = (key: keyof Fields) => ({
    value: draft[key],
    onInput: (value: string) => setDraft({ ...draft, [key]: value }),
  })
  const types = definitions.map(({ name }) => name)

  return (
    <>
      <Form action="Filter" onSubmit={() => setApplied({ ...draft })}>
        <TextField
          label="Resource"
          placeholder="type, type:id or type:prefix*"
          options={types}
          {...bound('resource')}
        />
        <TextField
          label="Relation"
          placeholder="any"
          options={[...(schema?.definitions.get(typeIn(draft.resource))?.members.keys() ?? [])]}
          {...bound('relation')}
        />
        <TextField label="Subject" placeholder="type or type:id" options={types} {...bound('subject')} />
      </Form>
      <Fault error={error ?? pages.error} />
      {isBlank && (
        <Empty title={schema?.definitions.size === 0 ? 'There is no schema yet' : 'Choose what to see'}>
          {schema?.definitions.size === 0 ? 'Write one under Schema.' : 'Give a resource, a relation or a subject.'}
        </Empty>
      )}
      {pages.items?.length === 0 && <Empty title="No relationship matches" />}
      {pages.items && pages.items.length > 0 && (
        <RelationshipTable relationships={pages.items} onDelete={(each) => attempt(() => remove(each))} />
      )}
      <Pager pages={pages} />
      <p class="notice" role="status">
        {notice}
      </p>
      {/* A create, as a touch could silently take the caveat off one that exists. */}
      <RelationshipForm schema={schema} onAdd={(each) => write('OPERATION_CREATE', each, 'Added')} />
      {dialog}
    </>
  )
}
