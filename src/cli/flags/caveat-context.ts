import { isJsonObject, type JsonObject } from '../../model/json.js'
import { structSize } from '../../model/protobuf-size.js'
import { invalid } from '../../model/options.js'

/** Reads the JSON that a flag gives as a caveat's context. */
export function parseContext(text: string, flagName: string): JsonObject {
  let context: unknown
  try {
    context = JSON.parse(text)
  } catch {
    // Reported below, without the parser's message: that quotes the context, which may be secret.
  }
  if (!isJsonObject(context)) throw invalid(`${flagName}: the context must be a JSON object, such as {"floor":2}`)
  structSize(context, flagName)
  return context
}
