import { useState } from 'preact/hooks'
import type { Relationship } from '../../model/relationship.js'
import { parseRelationship } from '../../model/relationship-text.js'
import type { Schema } from '../../schema/schema.js'
import { typeIn } from '../queries/query-fields.js'
import { Form, TextField } from '../ui/form.js'
import { Fault } from '../ui/messages.js'
import { useAction } from '../ui/use-task.js'

const BLANK = { resource: '', relation: '', subject: '', caveat: '', context: '', expires: '' }

function relationshipOf(fields: typeof BLANK): Relationship {
  const [resource, relation, subject, caveat, context, expires] = Object.values(fields).map((text) => text.trim())
  // Context without a caveat's name is refused, and not dropped.
  const condition = caveat || context ? `[${caveat}${context && `:${context}`}]` : ''
  return parseRelationship(`${resource}#${relation}@${subject}${condition}${expires && `[expiration:${expires}]`}`)
}

interface Props {
  readonly schema: Schema | undefined
  /** What it throws is shown. */
  readonly onAdd: (relationship: Relationship) => unknown
}

export function RelationshipForm({ schema, onAdd }: Props) {
  const [fields, setFields] = useState(BLANK)
  const [error, attempt] = useAction()
  const bound = (key: keyof typeof BLANK) => ({
    value: fields[key],
    onInput: (value: string) => setFields({ ...fields, [key]: value }),
  })
  const types = [...(schema?.definitions.keys() ?? [])].map((type) => `${type}:`)
  const members = [...(schema?.definitions.get(typeIn(fields.resource))?.members.values() ?? [])]
  const relations = members.filter(({ kind }) => kind === 'relation').map(({ name }) => name.text)
  async function add(): Promise<void> {
    await onAdd(relationshipOf(fields))
    // What was typed while the server was answering is kept.
    setFields((now) => (now.subject === fields.subject ? { ...now, subject: '' } : now))
  }
  return (
    <details class="adder">
      <summary>Add a relationship</summary>
      <Form action="Add" onSubmit={() => attempt(add)}>
        <TextField label="Resource" placeholder="type:id" options={types} required {...bound('resource')} />
        <TextField label="Relation" options={relations} required {...bound('relation')} />
        <TextField label="Subject" placeholder="type:id" options={types} required {...bound('subject')} />
        <TextField
          label="Caveat"
          placeholder="optional"
          options={[...(schema?.caveats.keys() ?? [])]}
          {...bound('caveat')}
        />
        <TextField label="Its context" placeholder="JSON" {...bound('context')} />
        <TextField label="Expires" placeholder="2030-01-02T03:04:05Z" {...bound('expires')} />
      </Form>
      <Fault error={error} />
    </details>
  )
}
