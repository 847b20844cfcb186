// Handlers for ReadSchema and WriteSchema.

import { v1 } from '@authzed/authzed-node'
import { defineMethod, type Method } from '../method.js'

const service = v1.SchemaService

export const SCHEMA_METHODS: readonly Method[] = [
  defineMethod(
    'unary',
    { service, name: 'ReadSchema', messages: [v1.ReadSchemaRequest, v1.ReadSchemaResponse] },
    async (engine) => {
      const { value, token } = await engine.readSchema()
      return { schemaText: value, readAt: { token } }
    },
  ),

  defineMethod(
    'unary',
    { service, name: 'WriteSchema', messages: [v1.WriteSchemaRequest, v1.WriteSchemaResponse], isWrite: true },
    async (engine, { schema }, call) => ({ writtenAt: { token: await engine.writeSchema(schema, call) } }),
  ),
]
