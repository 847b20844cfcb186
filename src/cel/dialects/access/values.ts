// A request as the CEL evaluator sees it. A message is a map of the fields that are set, so that `has()` needs nothing more.
import { type DescField, ScalarType } from '@bufbuild/protobuf'
import { isReflectMessage, type ReflectMessage } from '@bufbuild/protobuf/reflect'
import type { Struct, Value as StructValue, Duration as TimeMessage } from '@bufbuild/protobuf/wkt'
import { NANOS_PER_SECOND } from '../../calendar.js'
import { Duration, type MapKey, Timestamp, Uint, type Value } from '../../values.js'
import { celScalarOf } from './types.js'

function structOf({ fields }: Struct): Value {
  return new Map(Object.entries(fields).map(([key, value]) => [key, structValueOf(value)]))
}

function structValueOf({ kind }: StructValue): Value {
  if (kind.case === 'structValue') return structOf(kind.value)
  if (kind.case === 'listValue') return kind.value.values.map(structValueOf)
  return kind.case === 'nullValue' || kind.case === undefined ? null : kind.value
}

const nanosOf = ({ seconds, nanos }: TimeMessage): bigint => seconds * NANOS_PER_SECOND + BigInt(nanos)

/** An enum has no scalar type, and is an int. */
function singleOf(value: unknown, scalar: ScalarType = ScalarType.INT32): Value {
  if (isReflectMessage(value)) return valueOfMessage(value)
  if (typeof value !== 'number' && typeof value !== 'bigint') return value as Value
  const type = celScalarOf(scalar)
  return type === 'double' ? value : type === 'uint' ? new Uint(BigInt(value)) : BigInt(value)
}

function fieldOf(message: ReflectMessage, field: DescField): Value {
  if (field.fieldKind === 'list') return Array.from(message.get(field), (item) => singleOf(item, field.scalar))
  if (field.fieldKind !== 'map') return singleOf(message.get(field), field.scalar)
  return new Map(
    Array.from(message.get(field), ([key, item]) => [
      singleOf(key, field.mapKey) as MapKey,
      singleOf(item, field.scalar),
    ]),
  )
}

export function valueOfMessage(message: ReflectMessage): Value {
  switch (message.desc.typeName) {
    case 'google.protobuf.Struct':
      return structOf(message.message as Struct)
    case 'google.protobuf.Timestamp':
      return new Timestamp(nanosOf(message.message as TimeMessage))
    case 'google.protobuf.Duration':
      return new Duration(nanosOf(message.message as TimeMessage))
    default: {
      const fields = new Map<string, Value>()
      for (const field of message.fields) if (message.isSet(field)) fields.set(field.name, fieldOf(message, field))
      return fields
    }
  }
}
