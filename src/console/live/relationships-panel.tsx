// The live console's Relationships tab: filters and pages through the server's relationships, and adds or deletes one.

import { useState } from 'preact/hooks'
import { invalidArgumentError } from '../../model/errors.js'
import type { Filter } from '../../model/filter.js'
import type { Relationship } from '../../model/relationship.js'
import { validateResource } from '../../model/relationship.js'
import { formatRelationship, splitRelation } from '../../model/relationship-text.js'
import type { Schema } from '../../schema/schema.js'
import { parseType } from '../queries/query-fields.js'
import { RelationshipForm } from '../relationships/relationship-form.js'
import { RelationshipTable } from '../relationships/relationship-table.js'
import { useConfirm } from '../ui/confirm.js'
import { Form, TextField } from '../ui/form.js'
import { EmptyState, ErrorMessage } from '../ui/messages.js'
import { Pager, usePages } from '../ui/pager.js'
import { useAction } from '../ui/use-task.js'
import type { ApiClient } from './api-client.js'
import { fetchPage } from './remote-backend.js'
import { fromRelationship, toFilter, toRelationship, type WireRelationship } from './wire.js'

type Fields = Readonly<Record<'resource' | 'relation' | 'subject', string>>

function parseFilter({ resource, relation, subject }: Fields): Filter {
  const splitReference = (text: string) =>
    (/^([^:#]*)(?::([^#]*))?(?:#(.*))?$/.exec(text.trim()) ?? []).map((part) => part || undefined)
  const [[, resourceType, id, resourceRelation], [, subjectType, subjectId, subjectRelation]] = [
    splitReference(resource),
    splitReference(subject),
  ]
  // Report an id that contains `#` here. The server would see only the split parts, so its error could not quote the id
  // as it was typed.
  if (id && resourceRelation) validateResource(resourceType ?? '', `${id}#${resourceRelation}`)
  if (subjectId && subjectRelation) splitRelation(`${subjectId}#${subjectRelation}`, 'subject')
  if (resourceRelation || (subject.trim() && !subjectType))
    throw invalidArgumentError('write a resource as `type` or `type:id`, and a subject likewise')
  const ids = id?.endsWith('*') ? { resourceIdPrefix: id.slice(0, -1) || undefined } : { resourceId: id }
  return { resourceType, ...ids, relation: relation.trim() || undefined, subjectType, subjectId, subjectRelation }
}

interface Props {
  readonly api: ApiClient
  readonly schema: Schema | undefined
  readonly onWritten: () => void
}

export function RelationshipsPanel({ api, schema, onWritten }: Props) {
  const definitions = [...(schema?.definitions.values() ?? [])]
  const [draft, setDraft] = useState<Fields>({
    resource: definitions.find(({ members }) => members.size > 0)?.name ?? '',
    relation: '',
    subject: '',
  })
  const [applied, setApplied] = useState(draft)
  const [notice, setNotice] = useState('')
  const [dialog, confirm] = useConfirm()
  const [error, runAction] = useAction()
  const isBlank = Object.values(applied).every((text) => text.trim() === '')
  const read = ({ relationship }: { relationship: WireRelationship }) => fromRelationship(relationship)
  const pages = usePages<Relationship>(
    isBlank
      ? undefined
      : async (cursor) =>
          fetchPage(api, 'relationships/read', { relationshipFilter: toFilter(parseFilter(applied)) }, cursor, read),
    [applied],
  )

  async function write(operation: string, relationship: Relationship, noticeVerb: string): Promise<void> {
    setNotice('')
    await api.call('relationships/write', { updates: [{ operation, relationship: toRelationship(relationship) }] })
    setNotice(`${noticeVerb} ${formatRelationship(relationship)}`)
    setApplied({ ...applied })
    onWritten()
  }
  async function remove(relationship: Relationship): Promise<void> {
    const body = <pre>{formatRelationship(relationship)}</pre>
    if (await confirm({ title: 'Delete this relationship?', body, action: 'Delete' }))
      await write('OPERATION_DELETE', { ...relationship, caveat: undefined, expiresAt: undefined }, 'Deleted')
  }
  const bindField = (key: keyof Fields) => ({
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
          {...bindField('resource')}
        />
        <TextField
          label="Relation"
          placeholder="any"
          options={[...(schema?.definitions.get(parseType(draft.resource))?.members.keys() ?? [])]}
          {...bindField('relation')}
        />
        <TextField label="Subject" placeholder="type or type:id" options={types} {...bindField('subject')} />
      </Form>
      <ErrorMessage error={error ?? pages.error} />
      {isBlank && (
        <EmptyState title={schema?.definitions.size === 0 ? 'There is no schema yet' : 'Choose what to see'}>
          {schema?.definitions.size === 0 ? 'Write one under Schema.' : 'Give a resource, a relation or a subject.'}
        </EmptyState>
      )}
      {pages.items?.length === 0 && <EmptyState title="No relationship matches" />}
      {pages.items && pages.items.length > 0 && (
        <RelationshipTable relationships={pages.items} onDelete={(each) => runAction(() => remove(each))} />
      )}
      <Pager pages={pages} />
      <p class="notice" role="status">
        {notice}
      </p>
      {/* Use CREATE, because TOUCH could silently remove the caveat from an existing relationship. */}
      <RelationshipForm schema={schema} onAdd={(each) => write('OPERATION_CREATE', each, 'Added')} />
      {dialog}
    </>
  )
}
