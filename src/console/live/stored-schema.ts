// Reads the server's schema for the live console. Signing in uses the same call to test the token.

import { compileSchema } from '../../schema/compile.js'
import { EMPTY_SCHEMA, type Schema } from '../../schema/schema.js'
import { type ApiClient, ApiError, GRPC_CODES } from './api-client.js'

/** If the token may not read the schema, only `permissionError` is set. */
export interface StoredSchema {
  readonly text?: string
  readonly schema?: Schema
  readonly permissionError?: ApiError
}

/** An unknown token and a token that lacks a right get the same status code, so only the message tells them apart. */
const isUnknownTokenError = ({ message }: ApiError): boolean => message.startsWith('invalid preshared key')

/** Throws if the server does not know the token. A server with no schema yields an empty one. */
export async function readStoredSchema(api: ApiClient): Promise<StoredSchema> {
  try {
    const { schemaText: text } = await api.call<{ schemaText: string }>('schema/read', {})
    return { text, schema: compileSchema(text) }
  } catch (error) {
    if (!(error instanceof ApiError)) throw error
    if (error.code === GRPC_CODES.notFound) return { text: '', schema: EMPTY_SCHEMA }
    if (error.code !== GRPC_CODES.permissionDenied) throw error
    if (isUnknownTokenError(error)) throw new ApiError(error.code, 'the server does not know this token')
    return { permissionError: error }
  }
}
