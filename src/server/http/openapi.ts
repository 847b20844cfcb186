// Generates the OpenAPI 3.0 document at `/openapi.json` from the routes and their message types.

import { type FieldInfo, ScalarType } from '@protobuf-ts/runtime'
import type { Method } from '../../api/method.js'
import { Status } from '../../api/status.js'
import { enumValues, type MessageInfo } from './message-types.js'
import { ROUTES } from './routes.js'

type Schema = Readonly<Record<string, unknown>>
type Schemas = Record<string, Schema>

const WELL_KNOWN: Readonly<Partial<Schemas>> = {
  'google.protobuf.Any': { type: 'object', properties: { '@type': { type: 'string' } }, additionalProperties: true },
  'google.protobuf.Duration': { type: 'string', example: '0.250s' },
  'google.protobuf.Struct': { type: 'object', additionalProperties: true },
  'google.protobuf.Timestamp': { type: 'string', format: 'date-time' },
}

const SCALARS: Readonly<Partial<Record<ScalarType, Schema>>> = {
  [ScalarType.BOOL]: { type: 'boolean' },
  [ScalarType.INT32]: { type: 'integer', format: 'int32' },
  [ScalarType.UINT32]: { type: 'integer', format: 'int64', minimum: 0 },
  [ScalarType.UINT64]: { type: 'string', format: 'uint64' },
}

let document: string | undefined

/** Returns the document as JSON text. It is built on first use. */
export function openApiText(): string {
  document ??= JSON.stringify(describeApi())
  return document
}

function describeApi(): object {
  const schemas: Schemas = {}
  const paths = [...ROUTES].map(([path, method]) => [path, { post: describeMethod(method, schemas) }])
  return {
    openapi: '3.0.3',
    info: { title: 'Clove', description: "SpiceDB's v1 API, as JSON over HTTP.", version: 'v1' },
    security: [{ bearer: [] }],
    paths: Object.fromEntries(paths),
    components: { securitySchemes: { bearer: { type: 'http', scheme: 'bearer' } }, schemas },
  }
}

function describeMethod({ info }: Method, schemas: Schemas): object {
  const service = info.service.typeName.split('.').at(-1)
  const [request, result, error] = [info.I, info.O, Status].map((type) => messageSchema(type, schemas))
  const responses = info.serverStreaming
    ? {
        200: body('One object on each line. An `error` ends the stream.', objectSchema({ result, error })),
        default: body('A failure before the first result.', objectSchema({ error })),
      }
    : { 200: body('The result.', result), default: body('A failure.', error) }
  return {
    operationId: `${service}_${info.name}`,
    tags: [service],
    requestBody: body(info.clientStreaming ? 'Any number of these, one after another.' : 'The request.', request),
    responses,
  }
}

function body(description: string, schema: Schema): object {
  return { description, content: { 'application/json': { schema } } }
}

function objectSchema(properties: Schemas): Schema {
  return { type: 'object', properties }
}

/** Adds the type, and all that it uses, to `schemas`. */
function messageSchema({ typeName, fields }: MessageInfo, schemas: Schemas): Schema {
  if (!schemas[typeName]) {
    const properties: Schemas = {}
    // The type is added before its fields are visited, because a message such as a tree can contain itself.
    schemas[typeName] = WELL_KNOWN[typeName] ?? objectSchema(properties)
    if (!WELL_KNOWN[typeName]) for (const field of fields) properties[field.jsonName] = fieldSchema(field, schemas)
  }
  return reference(typeName)
}

function fieldSchema(field: FieldInfo, schemas: Schemas): Schema {
  if (field.kind === 'map') return { type: 'object', additionalProperties: valueSchema(field.V, schemas) }
  const schema = valueSchema(field, schemas)
  if (field.repeat) return { type: 'array', items: schema }
  if (field.oneof) return { allOf: [schema], description: `At most one field of the group \`${field.oneof}\` is set.` }
  return field.kind === 'message' ? { allOf: [schema], nullable: true } : schema
}

function valueSchema(info: Extract<FieldInfo, { kind: 'map' }>['V'], schemas: Schemas): Schema {
  if (info.kind === 'message') return messageSchema(info.T(), schemas)
  if (info.kind === 'scalar') return SCALARS[info.T] ?? { type: 'string' }
  const [typeName] = info.T()
  schemas[typeName] ??= { type: 'string', enum: enumValues(info.T()).map(([name]) => name) }
  return reference(typeName)
}

function reference(typeName: string): Schema {
  return { $ref: `#/components/schemas/${typeName}` }
}
