import { type CelEnv, CelScalar, celFunc, celList, celType, isCelMap, listType } from '@bufbuild/cel'
import { celEnvWith } from '../../../cel/dialects/bufbuild/environment.js'
import { EQUALITY } from '../../../cel/dialects/sync/equality.js'
import { phpArrayKeys, phpArrayOf } from './php-serialization.js'
import { RAW_OR_PARSED_OVERLOADS, TEXT_MAPPINGS } from '../../../cel/dialects/sync/raw-or-parsed.js'

const { STRING, BYTES, DYN } = CelScalar
const UTF8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true })

/** Never with a replacement character, which could make two ids one. */
export function textOfBytes(bytes: Uint8Array): string {
  try {
    return UTF8.decode(bytes)
  } catch {
    throw new Error('it is bytes that are not UTF-8; have the query give them as hex')
  }
}

const ON_TEXT: Readonly<Record<string, (text: string) => string | string[]>> = {
  toUpper: TEXT_MAPPINGS.toUpper,
  toLower: TEXT_MAPPINGS.toLower,
  titleCase: (text) =>
    text
      .toLowerCase()
      .replace(/([\p{L}\p{N}])([\p{L}\p{N}\p{M}_'’]*)/gu, (_, first, rest) => first.toUpperCase() + rest),
  slugify: (text) =>
    text
      .toLowerCase()
      .replace(/[ _]/g, '-')
      .replace(/[^a-z0-9-]/g, '')
      .replace(/-+/g, '-')
      .replace(/^-|-$/g, ''),
  phpDeserializeStringArray: phpArrayKeys,
}

const onText = Object.entries(ON_TEXT).flatMap(([name, apply]) => {
  const call = (text: string) => {
    const result = apply(text)
    return typeof result === 'string' ? result : celList(result)
  }
  return [celFunc(name, [STRING], DYN, call), celFunc(name, [BYTES], DYN, (bytes) => call(textOfBytes(bytes)))]
})

const serialize = celFunc('phpSerializeStringArray', [listType(DYN)], STRING, (list) => {
  const keys = [...list]
  if (keys.every((key) => typeof key === 'string')) return phpArrayOf(keys)
  throw new Error('phpSerializeStringArray takes a list of strings')
})

/** The name of a function that passes on a map or null, and refuses anything else. A file cannot call it. */
export const REQUIRE_MAP = '@require_map'

const requireMap = celFunc(REQUIRE_MAP, [DYN], DYN, (value) => {
  if (value === null || isCelMap(value)) return value
  throw new Error(`\`has\` cannot look into a value of type ${celType(value).name}; take JSON apart in the query`)
})

export const ENVIRONMENT: CelEnv = celEnvWith(...onText, serialize, requireMap, ...EQUALITY, ...RAW_OR_PARSED_OVERLOADS)
