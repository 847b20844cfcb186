// The "Add a relationship" form, shared by the playground and the live console.

import { useState } from 'preact/hooks'
import type { Relationship } from '../../model/relationship.js'
import { parseRelationship } from '../../model/relationship-text.js'
import type { Schema } from '../../schema/schema.js'
import { parseType } from '../queries/query-fields.js'
import { Form, TextField } from '../ui/form.js'
import { ErrorMessage } from '../ui/messages.js'
import { useAction } from '../ui/use-task.js'

const EMPTY_FIELDS = { resource: '', relation: '', subject: '', caveat: '', context: '', expires: '' }

function toRelationship(fields: typeof EMPTY_FIELDS): Relationship {
  const [resource, relation, subject, caveat, context, expires] = Object.values(fields).map((text) => text.trim())
  // A context with no caveat name is passed on, so that the parser rejects it instead of it being silently dropped.
  const caveatText = caveat || context ? `[${caveat}${context && `:${context}`}]` : ''
  return parseRelationship(`${resource}#${relation}@${subject}${caveatText}${expires && `[expiration:${expires}]`}`)
}

interface Props {
  readonly schema: Schema | undefined
  /** If this throws, the form shows the error. */
  readonly onAdd: (relationship: Relationship) => unknown
}

export function RelationshipForm({ schema, onAdd }: Props) {
  const [fields, setFields] = useState(EMPTY_FIELDS)
  const [error, runAction] = useAction()
  const bindField = (key: keyof typeof EMPTY_FIELDS) => ({
    value: fields[key],
    onInput: (value: string) => setFields({ ...fields, [key]: value }),
  })
  const types = [...(schema?.definitions.keys() ?? [])].map((type) => `${type}:`)
  const members = [...(schema?.definitions.get(parseType(fields.resource))?.members.values() ?? [])]
  const relations = members.filter(({ kind }) => kind === 'relation').map(({ name }) => name.text)
  async function add(): Promise<void> {
    await onAdd(toRelationship(fields))
    // Clear the subject, unless the user has typed another one while the write was in progress.
    setFields((current) => (current.subject === fields.subject ? { ...current, subject: '' } : current))
  }
  return (
    <details class="add-form">
      <summary>Add a relationship</summary>
      <Form action="Add" onSubmit={() => runAction(add)}>
        <TextField label="Resource" placeholder="type:id" options={types} required {...bindField('resource')} />
        <TextField label="Relation" options={relations} required {...bindField('relation')} />
        <TextField label="Subject" placeholder="type:id" options={types} required {...bindField('subject')} />
        <TextField
          label="Caveat"
          placeholder="optional"
          options={[...(schema?.caveats.keys() ?? [])]}
          {...bindField('caveat')}
        />
        <TextField label="Its context" placeholder="JSON" {...bindField('context')} />
        <TextField label="Expires" placeholder="2030-01-02T03:04:05Z" {...bindField('expires')} />
      </Form>
      <ErrorMessage error={error} />
    </details>
  )
}
