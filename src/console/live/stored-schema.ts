import { compileSchema } from '../../schema/compile.js'
import { EMPTY_SCHEMA, type Schema } from '../../schema/schema.js'
import { CallError, CODES, type Gateway } from './api-client.js'

/** Only `refusal` is set if the token may not read it. */
export interface StoredSchema {
  readonly text?: string
  readonly schema?: Schema
  readonly refusal?: CallError
}

/** The server gives the same status to a token that it does not know and to one that lacks a right. */
const isOfUnknownToken = ({ message }: CallError): boolean => message.startsWith('invalid preshared key')

/** Throws if the token is not known. */
export async function readStoredSchema(gateway: Gateway): Promise<StoredSchema> {
  try {
    const { schemaText: text } = await gateway.call<{ schemaText: string }>('schema/read', {})
    return { text, schema: compileSchema(text) }
  } catch (error) {
    if (!(error instanceof CallError)) throw error
    if (error.code === CODES.notFound) return { text: '', schema: EMPTY_SCHEMA }
    if (error.code !== CODES.permissionDenied) throw error
    if (isOfUnknownToken(error)) throw new CallError(error.code, 'the server does not know this token')
    return { refusal: error }
  }
}
