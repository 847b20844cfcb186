// The functions that a sync file can call in addition to those of its CEL dialect (src/cel/dialects/sync). To add one,
// list it here.

import { SyncDialect, type SyncFunctions } from '../../../cel/dialects/sync/index.js'
import { parsePhpArrayKeys, serializePhpArray } from './php-serialization.js'

const TEXT_FUNCTIONS: SyncFunctions['ofText'] = {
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
  phpDeserializeStringArray: parsePhpArrayKeys,
}

export const DIALECT: SyncDialect = new SyncDialect({
  ofText: TEXT_FUNCTIONS,
  ofStringList: { phpSerializeStringArray: serializePhpArray },
})
