// Converts a protobuf request into a CEL value. A message becomes a map of the fields that are set, so that `has()`
// works on it as on any map. The checker supplies the defaults of the other fields.

import { type DescField, ScalarType } from '@bufbuild/protobuf'
import { isReflectMessage, type ReflectMessage } from '@bufbuild/protobuf/reflect'
import type { Struct, Value as StructValue, Duration as TimeMessage } from '@bufbuild/protobuf/wkt'
import { NANOS_PER_SECOND } from '../../calendar.js'
import { Duration, type MapKey, Timestamp, Uint, type Value } from '../../values.js'
import { celScalarName } from './types.js'

function fromStruct({ fields }: Struct): Value {
  return new Map(Object.entries(fields).map(([key, value]) => [key, fromStructValue(value)]))
}

function fromStructValue({ kind }: StructValue): Value {
  if (kind.case === 'structValue') return fromStruct(kind.value)
  if (kind.case === 'listValue') return kind.value.values.map(fromStructValue)
  return kind.case === 'nullValue' || kind.case === undefined ? null : kind.value
}

const toNanos = ({ seconds, nanos }: TimeMessage): bigint => seconds * NANOS_PER_SECOND + BigInt(nanos)

/** Converts a value that is not a list or a map. An enum has no scalar type, and becomes an int. */
function fromSingularValue(value: unknown, scalar: ScalarType = ScalarType.INT32): Value {
  if (isReflectMessage(value)) return fromMessage(value)
  if (typeof value !== 'number' && typeof value !== 'bigint') return value as Value
  const type = celScalarName(scalar)
  return type === 'double' ? value : type === 'uint' ? new Uint(BigInt(value)) : BigInt(value)
}

function fromField(message: ReflectMessage, field: DescField): Value {
  if (field.fieldKind === 'list') return Array.from(message.get(field), (item) => fromSingularValue(item, field.scalar))
  if (field.fieldKind !== 'map') return fromSingularValue(message.get(field), field.scalar)
  return new Map(
    Array.from(message.get(field), ([key, item]) => [
      fromSingularValue(key, field.mapKey) as MapKey,
      fromSingularValue(item, field.scalar),
    ]),
  )
}

export function fromMessage(message: ReflectMessage): Value {
  switch (message.desc.typeName) {
    case 'google.protobuf.Struct':
      return fromStruct(message.message as Struct)
    case 'google.protobuf.Timestamp':
      return new Timestamp(toNanos(message.message as TimeMessage))
    case 'google.protobuf.Duration':
      return new Duration(toNanos(message.message as TimeMessage))
    default: {
      const fields = new Map<string, Value>()
      for (const field of message.fields) if (message.isSet(field)) fields.set(field.name, fromField(message, field))
      return fields
    }
  }
}
