import type { Schema } from '../../schema/schema.js'
import { Form, TextField } from '../ui/form.js'
import { type Asked, typeIn } from './query-fields.js'

interface Props {
  readonly asked: Asked
  readonly onEdit: (asked: Asked) => void
  readonly onAsk: () => void
  readonly schema: Schema | undefined
  /** The side that a lookup leaves open, of which only the type is asked for. */
  readonly open?: 'resource' | 'subject'
  readonly action: string
}

export function QuestionForm({ asked, onEdit, onAsk, schema, open, action }: Props) {
  const types = [...(schema?.definitions.keys() ?? [])]
  const bound = (key: keyof Asked) => ({
    value: asked[key],
    onInput: (value: string) => onEdit({ ...asked, [key]: value }),
  })
  const side = (key: 'resource' | 'subject', label: string) =>
    open === key ? (
      <TextField label={`${label} type`} placeholder="type" options={types} required {...bound(key)} />
    ) : (
      <TextField
        label={label}
        placeholder="type:id"
        options={types.map((type) => `${type}:`)}
        required
        {...bound(key)}
      />
    )
  const members = [...(schema?.definitions.get(typeIn(asked.resource))?.members.keys() ?? [])]
  return (
    <Form action={action} onSubmit={onAsk}>
      {side('subject', 'Subject')}
      <TextField label="Permission" placeholder="view" options={members} required {...bound('permission')} />
      {side('resource', 'Resource')}
      <TextField label="Context" placeholder="JSON, for caveats" wide {...bound('context')} />
    </Form>
  )
}
