// Parses a request's body for the rules. The cluster always gets the bytes that the caller sent, so a body that the
// proxy and the cluster might read differently is rejected.

import { detectEncoding } from '../../../model/decode-text.js'
import { isJsonObject, type Json, type JsonObject } from '../../../model/json.js'
import { parseMediaType } from '../formats/index.js'
import { measureJson } from '../formats/json-scanner.js'
import { decodeEnvelope, decodeMetadata, Message, PROTOBUF } from '../formats/protobuf-wire.js'
import { parseYamlAsCluster } from '../formats/yaml-values.js'
import { badRequestError, StatusError } from '../status.js'
import type { RequestTarget } from './target.js'

const MAX_DEPTH = 200
/** Parsing YAML is slow enough to hold up other requests. */
const MAX_YAML_BYTES = 256 * 1024
const JSON_TYPE = /^application\/((json|merge|strategic-merge)-patch\+)?json$/
const YAML_TYPE = /^application\/(apply-patch\+)?yaml$/
/** The protobuf field numbers of `DeleteOptions.dryRun` and, below, of `Eviction.deleteOptions`. */
const DRY_RUN_FIELD = 5
const DELETE_OPTIONS_FIELD = 2

export interface Body {
  readonly bytes: Buffer
  /** `json` includes YAML. An `opaque` body has not been parsed, because no rule needs it. */
  readonly form: 'none' | 'json' | 'protobuf' | 'opaque'
  /** The parsed body. For protobuf, it has only the kind and the metadata, or the `dryRun` of a delete's options. */
  readonly value?: Json
}

type BodyAction = Pick<RequestTarget, 'verb' | 'subresource'>

function countKeys(value: Json): number {
  if (typeof value !== 'object' || value === null) return 0
  const children: Json[] = Object.values(value)
  return children.reduce((sum: number, child) => sum + countKeys(child), Array.isArray(value) ? 0 : children.length)
}

const decodeText = (bytes: Buffer): string => new TextDecoder(detectEncoding(bytes), { fatal: true }).decode(bytes)

function parseJson(text: string): Json {
  const value: Json = JSON.parse(text)
  const { depth, keys } = measureJson(Buffer.from(text))
  if (depth > MAX_DEPTH) throw badRequestError(`the body is nested more than ${MAX_DEPTH} deep`)
  // The cluster merges repeated keys, whereas JavaScript keeps the last one.
  if (countKeys(value) !== keys) throw badRequestError('the body repeats a key')
  return value
}

/** Tries JSON first, because kubectl sends JSON under YAML's content type, and JSON is much faster to parse. */
function parseYaml(text: string): Json {
  try {
    return parseJson(text)
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error
  }
  if (text.length > MAX_YAML_BYTES)
    throw new StatusError(413, `send more than ${MAX_YAML_BYTES} bytes as JSON, not YAML`)
  return parseYamlAsCluster(text)
}

function parseProtobuf(bytes: Buffer, { verb, subresource }: BodyAction): JsonObject {
  const { apiVersion, kind, raw } = decodeEnvelope(bytes)
  const message = new Message(raw)
  const toDeleteOptions = (options: Message): JsonObject => ({ dryRun: options.all(DRY_RUN_FIELD).map(String) })
  if (verb === 'delete') return toDeleteOptions(message)
  const object = { apiVersion, kind, metadata: decodeMetadata(message.child(1)) }
  return subresource === 'eviction'
    ? { ...object, deleteOptions: toDeleteOptions(message.child(DELETE_OPTIONS_FIELD)) }
    : object
}

export const unparsedBody = (bytes: Buffer): Body => ({ bytes, form: bytes.length === 0 ? 'none' : 'opaque' })

export function parseBody(bytes: Buffer, contentType: unknown, action: BodyAction): Body {
  if (bytes.length === 0 || action.subresource === 'proxy') return unparsedBody(bytes)
  const type = parseMediaType(contentType || 'application/json')
  if (type !== PROTOBUF && !JSON_TYPE.test(type) && !YAML_TYPE.test(type))
    throw new StatusError(415, 'the body must be JSON, YAML or protobuf')
  try {
    if (type === PROTOBUF) return { bytes, form: 'protobuf', value: parseProtobuf(bytes, action) }
    return { bytes, form: 'json', value: (YAML_TYPE.test(type) ? parseYaml : parseJson)(decodeText(bytes)) }
  } catch (error) {
    throw error instanceof StatusError ? error : badRequestError(`the body is not valid ${type}`)
  }
}

export const bodyText = ({ bytes, form }: Body): string => (form === 'json' ? decodeText(bytes) : bytes.toString())

export function getMetadata(object: unknown): JsonObject | undefined {
  return isJsonObject(object) && isJsonObject(object.metadata) ? object.metadata : undefined
}

/**
 * Returns the object's name, from the URL or else from the body. Throws if the two disagree, because the rules could
 * authorize only one of them.
 */
export function resolveObjectName(
  target: Pick<RequestTarget, 'name' | 'namespace'>,
  object: JsonObject | undefined,
): string {
  const [name, namespace] = ['name', 'namespace'].map((key) => getMetadata(object)?.[key] ?? '')
  if (typeof name !== 'string' || /^\.{1,2}$|[/%]|\p{Cs}/u.test(name))
    throw badRequestError('metadata.name is not a valid name')
  if (name && target.name && name !== target.name)
    throw badRequestError('the name in the body is not the one in the URL')
  if (namespace && target.namespace && namespace !== target.namespace)
    throw badRequestError('the namespace in the body is not the one in the URL')
  return target.name || name
}

/** A delete that has a body takes its options from there, and ignores the query. An eviction reads both. */
export function isDryRun({ verb, subresource, query }: RequestTarget, { form, value }: Body): boolean {
  const evictionDryRun =
    subresource === 'eviction' && isJsonObject(value) && isJsonObject(value.deleteOptions) && value.deleteOptions.dryRun
  const inQuery = [...query.getAll('dryRun'), ...[evictionDryRun || []].flat()]
  const modes =
    verb === 'delete' && form !== 'none' ? ((isJsonObject(value) ? value.dryRun : undefined) ?? []) : inQuery
  if (!Array.isArray(modes) || modes.some((mode) => mode !== 'All') || (modes.length === 0 && inQuery.length > 0))
    throw badRequestError('dryRun must be `All`, and a delete with a body must have it there')
  return modes.length > 0
}
