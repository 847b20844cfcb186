// The columns of `clove_relationships`, and conversion between a row and a relationship, for both SQL stores.
//
// Each version of a relationship is one row. It is visible at revision R if `created_revision <= R < deleted_revision`.
// Deleting a relationship only sets `deleted_revision`, so earlier snapshots stay readable until garbage collection.
//
// To add a column to any table:
//
// 1. Append a step to `MIGRATIONS` in both `sqlite/migrations.ts` and `postgres/migrations.ts`, which raises the format
//    version. Existing rows need a value, so make the column nullable or give it a default.
// 2. For a field of a relationship, extend `ROW_COLUMNS`, `Row`, `toRow` and `fromRow`. The statements that read and
//    insert relationships are built from those. `toRow`, `fromRow` and `HAS_ONLY_KEY` each test whether a row has
//    nothing but a key, and lose the value unless they test the new column. If the field affects access, `computeMac`
//    in `wrappers/integrity.ts` must cover it, and must still accept the signatures of existing rows.
// 3. For any other column, update the table's INSERT statements. Several rely on the order and number of its columns.
// 4. Save sample files of the new format, as CONTRIBUTING.md describes under "Data keeps opening".

import { type KeyFields, keyFields, type RelationshipKey } from '../../model/relationship.js'
import type { SignedRelationship } from '../store.js'

/** The `deleted_revision` of a live row: one that has not been deleted. */
export const NOT_DELETED = Number.MAX_SAFE_INTEGER
/** A revision at which exactly the live rows are visible. */
export const LATEST_REVISION = NOT_DELETED - 1

export const COLUMN_BY_FIELD = {
  resourceType: 'resource_type',
  resourceId: 'resource_id',
  relation: 'relation',
  subjectType: 'subject_type',
  subjectId: 'subject_id',
  subjectRelation: 'subject_relation',
} as const satisfies Record<keyof RelationshipKey, string>

export type KeyField = keyof RelationshipKey
export const KEY_FIELDS = Object.keys(COLUMN_BY_FIELD) as readonly KeyField[]

export const ROW_COLUMNS = [
  ...Object.values(COLUMN_BY_FIELD),
  'caveat_name',
  'caveat_context_json',
  'expires_seconds',
  'expires_nanos',
  'signature',
] as const

type CaveatAndExpiry = [caveat: string | null, context: string | null, seconds: number | null, nanos: number | null]

/** The values of `ROW_COLUMNS`, followed by any extra columns that a query selects. */
export type Row = readonly [...KeyFields, ...CaveatAndExpiry, signature: string | null, ...number[]]

/** A full row, or only its key. Most rows have no caveat, expiry or signature, and are faster to transfer as a key. */
export type ShortRow = Row | KeyFields
export const KEY_COLUMNS = Object.values(COLUMN_BY_FIELD)
/** A SQL condition for the rows that can be transferred as a key. */
export const HAS_ONLY_KEY = 'caveat_name IS NULL AND expires_seconds IS NULL AND signature IS NULL'

export function toRow(relationship: SignedRelationship): ShortRow {
  const { caveat, expiresAt, signature } = relationship
  if (!caveat && !expiresAt && signature === undefined) return keyFields(relationship)
  const context = caveat?.context ? JSON.stringify(caveat.context) : null
  return [
    ...keyFields(relationship),
    caveat?.name ?? null,
    context,
    expiresAt?.seconds ?? null,
    expiresAt?.nanos ?? null,
    signature ?? null,
  ]
}

export function fromRow(row: ShortRow): SignedRelationship {
  const key = {
    resourceType: row[0],
    resourceId: row[1],
    relation: row[2],
    subjectType: row[3],
    subjectId: row[4],
    subjectRelation: row[5],
  }
  if (row.length === KEY_COLUMNS.length) return key
  const [, , , , , , name, context, seconds, nanos, signature] = row as Row
  if (name === null && seconds === null && signature === null) return key
  return {
    ...key,
    ...(name !== null && { caveat: context === null ? { name } : { name, context: JSON.parse(context) } }),
    ...(seconds !== null && { expiresAt: { seconds, nanos: nanos ?? 0 } }),
    ...(signature !== null && { signature }),
  }
}
