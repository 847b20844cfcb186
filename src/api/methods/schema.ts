import { v1 } from '@authzed/authzed-node'
import { type Method, method } from '../method.js'

const service = v1.SchemaService

export const SCHEMA_METHODS: readonly Method[] = [
  method(
    'unary',
    { service, name: 'ReadSchema', messages: [v1.ReadSchemaRequest, v1.ReadSchemaResponse] },
    async (engine) => {
      const { value, token } = await engine.readSchema()
      return { schemaText: value, readAt: { token } }
    },
  ),

  method(
    'unary',
    { service, name: 'WriteSchema', messages: [v1.WriteSchemaRequest, v1.WriteSchemaResponse], writes: true },
    async (engine, { schema }, call) => ({ writtenAt: { token: await engine.writeSchema(schema, call) } }),
  ),
]
