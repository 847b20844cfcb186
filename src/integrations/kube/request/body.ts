// Reads a request's body for the rules. The cluster always gets the bytes that the caller sent, so a body that the two
// might read differently is refused.
import { encodingOf } from '../../../model/decode-text.js'
import { isJsonObject, type Json, type JsonObject } from '../../../model/json.js'
import { mediaTypeOf } from '../formats/index.js'
import { measure } from '../formats/json-scanner.js'
import { decodeMetadata, Message, openEnvelope, PROTOBUF } from '../formats/protobuf-wire.js'
import { parseYamlAsCluster } from '../formats/yaml-values.js'
import { badRequest, StatusError } from '../status.js'
import type { Target } from './target.js'

const MAX_DEPTH = 200
/** Reading YAML is slow enough to hold up other requests. */
const MAX_YAML_BYTES = 256 * 1024
const JSON_TYPE = /^application\/((json|merge|strategic-merge)-patch\+)?json$/
const YAML_TYPE = /^application\/(apply-patch\+)?yaml$/
const DELETE_DRY_RUN = 5
const EVICTION_OPTIONS = 2

export interface Body {
  readonly bytes: Buffer
  /** `json` stands for YAML too. An `opaque` body has not been read, as no rule needs it. */
  readonly form: 'none' | 'json' | 'protobuf' | 'opaque'
  /** Of protobuf, only the kind and the metadata. */
  readonly value?: Json
}

type Action = Pick<Target, 'verb' | 'subresource'>

function countKeys(value: Json): number {
  if (typeof value !== 'object' || value === null) return 0
  const children: Json[] = Object.values(value)
  return children.reduce((sum: number, child) => sum + countKeys(child), Array.isArray(value) ? 0 : children.length)
}

const textOf = (bytes: Buffer): string => new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes)

function jsonOf(text: string): Json {
  const value: Json = JSON.parse(text)
  const { depth, keys } = measure(Buffer.from(text))
  if (depth > MAX_DEPTH) throw badRequest(`the body is nested more than ${MAX_DEPTH} deep`)
  // The cluster merges repeated keys, where JavaScript keeps the last.
  if (countKeys(value) !== keys) throw badRequest('the body repeats a key')
  return value
}

/** kubectl sends JSON under the content type of YAML, and JSON is read much faster. */
function yamlOf(text: string): Json {
  try {
    return jsonOf(text)
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error
  }
  if (text.length > MAX_YAML_BYTES)
    throw new StatusError(413, `send more than ${MAX_YAML_BYTES} bytes as JSON, not YAML`)
  return parseYamlAsCluster(text)
}

function protobufOf(bytes: Buffer, { verb, subresource }: Action): JsonObject {
  const { apiVersion, kind, raw } = openEnvelope(bytes)
  const message = new Message(raw)
  const optionsIn = (options: Message): JsonObject => ({ dryRun: options.all(DELETE_DRY_RUN).map(String) })
  if (verb === 'delete') return optionsIn(message)
  const object = { apiVersion, kind, metadata: decodeMetadata(message.child(1)) }
  return subresource === 'eviction' ? { ...object, deleteOptions: optionsIn(message.child(EVICTION_OPTIONS)) } : object
}

export const unreadBody = (bytes: Buffer): Body => ({ bytes, form: bytes.length === 0 ? 'none' : 'opaque' })

export function bodyOf(bytes: Buffer, contentType: unknown, action: Action): Body {
  if (bytes.length === 0 || action.subresource === 'proxy') return unreadBody(bytes)
  const type = mediaTypeOf(contentType || 'application/json')
  if (type !== PROTOBUF && !JSON_TYPE.test(type) && !YAML_TYPE.test(type))
    throw new StatusError(415, 'the body must be JSON, YAML or protobuf')
  try {
    if (type === PROTOBUF) return { bytes, form: 'protobuf', value: protobufOf(bytes, action) }
    return { bytes, form: 'json', value: (YAML_TYPE.test(type) ? yamlOf : jsonOf)(textOf(bytes)) }
  } catch (error) {
    throw error instanceof StatusError ? error : badRequest(`the body is not valid ${type}`)
  }
}

export const bodyTextOf = ({ bytes, form }: Body): string => (form === 'json' ? textOf(bytes) : bytes.toString())

export function metadataOf(object: unknown): JsonObject | undefined {
  return isJsonObject(object) && isJsonObject(object.metadata) ? object.metadata : undefined
}

/** The object's name. A body that names another than the URL does is refused, as rules could judge only one of them. */
export function nameOf(target: Pick<Target, 'name' | 'namespace'>, object: JsonObject | undefined): string {
  const [name, namespace] = ['name', 'namespace'].map((key) => metadataOf(object)?.[key] ?? '')
  if (typeof name !== 'string' || /^\.{1,2}$|[/%]|\p{Cs}/u.test(name))
    throw badRequest('metadata.name is not a valid name')
  if (name && target.name && name !== target.name) throw badRequest('the name in the body is not the one in the URL')
  if (namespace && target.namespace && namespace !== target.namespace)
    throw badRequest('the namespace in the body is not the one in the URL')
  return target.name || name
}

/** A delete takes its options from its body if it has one, and then ignores the query. An eviction reads both. */
export function isDryRun({ verb, subresource, query }: Target, { form, value }: Body): boolean {
  const evicting =
    subresource === 'eviction' && isJsonObject(value) && isJsonObject(value.deleteOptions) && value.deleteOptions.dryRun
  const inQuery = [...query.getAll('dryRun'), ...[evicting || []].flat()]
  const modes =
    verb === 'delete' && form !== 'none' ? ((isJsonObject(value) ? value.dryRun : undefined) ?? []) : inQuery
  if (!Array.isArray(modes) || modes.some((mode) => mode !== 'All') || (modes.length === 0 && inQuery.length > 0))
    throw badRequest('dryRun must be `All`, and a delete with a body must have it there')
  return modes.length > 0
}
