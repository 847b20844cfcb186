// The form that the check and lookup tabs share. It suggests types and permissions from the schema.

import type { Schema } from '../../schema/schema.js'
import { Form, TextField } from '../ui/form.js'
import { parseType, type QueryFields } from './query-fields.js'

interface Props {
  readonly fields: QueryFields
  readonly onEdit: (fields: QueryFields) => void
  readonly onSubmit: () => void
  readonly schema: Schema | undefined
  /** For a lookup, the side that is being listed. The form asks only for that side's type. */
  readonly lookupSide?: 'resource' | 'subject'
  readonly action: string
}

export function QueryForm({ fields, onEdit, onSubmit, schema, lookupSide, action }: Props) {
  const types = [...(schema?.definitions.keys() ?? [])]
  const bindField = (key: keyof QueryFields) => ({
    value: fields[key],
    onInput: (value: string) => onEdit({ ...fields, [key]: value }),
  })
  const referenceField = (key: 'resource' | 'subject', label: string) =>
    lookupSide === key ? (
      <TextField label={`${label} type`} placeholder="type" options={types} required {...bindField(key)} />
    ) : (
      <TextField
        label={label}
        placeholder="type:id"
        options={types.map((type) => `${type}:`)}
        required
        {...bindField(key)}
      />
    )
  const members = [...(schema?.definitions.get(parseType(fields.resource))?.members.keys() ?? [])]
  return (
    <Form action={action} onSubmit={onSubmit}>
      {referenceField('subject', 'Subject')}
      <TextField label="Permission" placeholder="view" options={members} required {...bindField('permission')} />
      {referenceField('resource', 'Resource')}
      <TextField label="Context" placeholder="JSON, for caveats" wide {...bindField('context')} />
    </Form>
  )
}
