// Parses the JSON that a flag gives as a caveat's context.

import { invalidArgumentError } from '../../model/errors.js'
import { isJsonObject, type JsonObject } from '../../model/json.js'
import { structSize } from '../../model/protobuf-size.js'

export function parseCaveatContext(text: string, flagName: string): JsonObject {
  let context: unknown
  try {
    context = JSON.parse(text)
  } catch {
    // The error is thrown below, without the parser's message, which quotes the context. A context may be secret.
  }
  if (!isJsonObject(context))
    throw invalidArgumentError(`${flagName}: the context must be a JSON object, such as {"floor":2}`)
  // This throws if the context is nested too deeply to send.
  structSize(context, flagName)
  return context
}
