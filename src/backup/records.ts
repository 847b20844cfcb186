// The contents of a backup in zed's format: its header keys, and its two kinds of Avro record, for the schema and for a
// relationship.

import { v1 } from '@authzed/authzed-node'
import avro from 'avsc'
import { createCodec } from '../api/codec.js'
import { fromStruct, toStruct } from '../api/convert/struct.js'
import { quote } from '../model/errors.js'
import type { Instant } from '../model/instant.js'
import { canonicalJson, isJsonObject, type Json } from '../model/json.js'
import { type Relationship, validateRelationship } from '../model/relationship.js'
import type { Block } from './avro-container.js'

export const REVISION_KEY = 'com.authzed.spicedb.zedtoken.v1'
/**
 * A header key that Clove adds and other readers ignore. Its value is the number of relationships, or `UNFINISHED`. The
 * value is padded to a fixed width, so that it can be overwritten in place.
 */
export const COUNT_KEY = 'clove.relationships'
export const UNFINISHED = 'unfinished'

const NAMESPACE = 'com.authzed.spicedb.backup'
const RELATIONSHIP = `${NAMESPACE}.relationship_v1`
const SCHEMA = `${NAMESPACE}.schema_v1`
/** Go's zero time, which the format uses for a relationship that never expires. */
const NO_EXPIRY_MS = -62_135_596_800_000

const FIELDS: Readonly<Record<string, Readonly<Record<string, Json>>>> = {
  [RELATIONSHIP]: {
    object_type: 'string',
    object_id: 'string',
    relation: 'string',
    subject_object_type: 'string',
    subject_object_id: 'string',
    subject_relation: 'string',
    caveat_name: 'string',
    caveat_context: 'bytes',
    expiration: { type: 'long', logicalType: 'timestamp-millis' },
  },
  [SCHEMA]: { schema_text: 'string' },
}

interface RelationshipRecord {
  readonly object_type: string
  readonly object_id: string
  readonly relation: string
  readonly subject_object_type: string
  readonly subject_object_id: string
  readonly subject_relation: string
  readonly caveat_name?: string
  readonly caveat_context?: Buffer
  readonly expiration?: number
}

/** A schema's text, or a relationship. */
export type BackupEntry = string | Relationship

export const AVRO_SCHEMA = JSON.stringify(
  Object.entries(FIELDS).map(([name, fields]) => ({
    name,
    type: 'record',
    fields: Object.entries(fields).map(([name, type]) => ({ name, type })),
  })),
)

const ENTRY_TYPE = parseAvroSchema(AVRO_SCHEMA)
const structCodec = createCodec(v1.PbStruct)

export function encodeEntry(entry: BackupEntry): Buffer {
  return ENTRY_TYPE.toBuffer(
    typeof entry === 'string' ? { [SCHEMA]: { schema_text: entry } } : { [RELATIONSHIP]: toRecord(entry) },
  )
}

/** Returns a decoder for blocks that were written with the given Avro schema. */
export function decoderFor(avroSchema: string): (block: Block) => BackupEntry[] {
  const type = parseAvroSchema(avroSchema)
  return ({ count, data }) => {
    const entries: BackupEntry[] = []
    let position = 0
    while (entries.length < count) {
      const { value, offset } = type.decode(data, position)
      if (offset <= position) throw new Error(`it holds fewer than its ${count} records`)
      entries.push(value[SCHEMA] ? value[SCHEMA].schema_text : fromRecord(value[RELATIONSHIP]))
      position = offset
    }
    if (position < data.length) throw new Error(`it holds more than its ${count} records`)
    return entries
  }
}

/**
 * Parses and validates the Avro schema of a backup. Fields may be missing, or in any order. An unknown field is
 * rejected, because it might narrow what a relationship grants.
 */
function parseAvroSchema(avroSchema: string): avro.Type {
  const notBackupError = new Error('its records are not those of a zed backup')
  let union: Json
  try {
    union = JSON.parse(avroSchema)
  } catch {
    throw notBackupError
  }
  if (!Array.isArray(union) || union.length === 0) throw notBackupError
  for (const record of union) {
    const name = String(record?.name).includes('.') ? record.name : `${record?.namespace}.${record?.name}`
    if (!Object.hasOwn(FIELDS, name) || record.type !== 'record' || !Array.isArray(record.fields)) throw notBackupError
    for (const field of record.fields) {
      const fieldName = quote(String(field?.name))
      if (!Object.hasOwn(FIELDS[name], field?.name)) throw new Error(`its records have the unknown field ${fieldName}`)
      if (typeKey(field.type) !== typeKey(FIELDS[name][field.name]))
        throw new Error(`the field ${fieldName} has the unexpected type ${quote(String(JSON.stringify(field.type)))}`)
    }
  }
  return avro.Type.forSchema(union as avro.Schema, { wrapUnions: true })
}

/** Returns a key that is the same for the different ways to write one primitive Avro type. */
function typeKey(type: Json): string {
  return canonicalJson(isJsonObject(type) ? [type.type, type.logicalType ?? ''] : [type, ''])
}

function toRecord(relationship: Relationship): RelationshipRecord {
  const { caveat, expiresAt } = relationship
  return {
    object_type: relationship.resourceType,
    object_id: relationship.resourceId,
    relation: relationship.relation,
    subject_object_type: relationship.subjectType,
    subject_object_id: relationship.subjectId,
    subject_relation: relationship.subjectRelation,
    caveat_name: caveat?.name ?? '',
    caveat_context: Buffer.from(caveat?.context ? structCodec.encode(toStruct(caveat.context)) : []),
    expiration: expiresAt ? toExpiryMs(expiresAt) : NO_EXPIRY_MS,
  }
}

/**
 * Converts an expiry to milliseconds. It rounds down, so that a restored relationship never lasts longer than the
 * original. It never returns `NO_EXPIRY_MS`.
 */
function toExpiryMs({ seconds, nanos }: Instant): number {
  return Math.max(seconds * 1000 + Math.floor(nanos / 1e6), NO_EXPIRY_MS + 1)
}

function fromRecord(record: RelationshipRecord): Relationship {
  const { caveat_name: name = '', caveat_context: bytes, expiration = NO_EXPIRY_MS } = record
  const context = bytes?.length ? fromStruct(structCodec.decode(bytes)) : undefined
  const seconds = Math.floor(expiration / 1000)
  const relationship: Relationship = {
    resourceType: record.object_type,
    resourceId: record.object_id,
    relation: record.relation,
    subjectType: record.subject_object_type,
    subjectId: record.subject_object_id,
    subjectRelation: record.subject_relation === '...' ? '' : record.subject_relation,
    caveat: name || context ? { name, context } : undefined,
    expiresAt: expiration === NO_EXPIRY_MS ? undefined : { seconds, nanos: (expiration - seconds * 1000) * 1e6 },
  }
  validateRelationship(relationship)
  return relationship
}
