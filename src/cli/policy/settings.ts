// Translates permissions-api's settings, from its YAML file and its `PERMISSIONSAPI_*` variables, into values for
// Clove's flags. A setting that has no flag is named in a warning.

import { readText } from '../../files/text.js'
import type { Logger } from '../../server/logger.js'
import { YamlField } from '../../yaml/field.js'
import { YamlFile } from '../../yaml/file.js'
import { collectVariables, type Variable } from '../flags/table.js'

/** Clove's flag for each setting. A key is in lower case, with `-` between its parts. */
const FLAG_BY_KEY = new Map([
  ['spicedb-endpoint', 'endpoint'],
  ['spicedb-key', 'token'],
  ['spicedb-insecure', 'insecure'],
  ['spicedb-verifyca', 'no-verify-ca'],
  ['spicedb-policydir', 'policy'],
  ['spicedb-policyfile', 'policy'],
  ['server-listen', 'listen'],
  ['oidc-issuer', 'oidc-issuer'],
  ['oidc-audience', 'oidc-audience'],
  ['events-topics', 'topics'],
  ['events-zedtokenbucket', 'token-bucket'],
  ['events-nats-url', 'nats-url'],
  ['events-nats-token', 'nats-token'],
  ['events-nats-credsfile', 'nats-creds-file'],
  ['events-nats-subscribeprefix', 'nats-subscribe-prefix'],
  ['events-nats-queuegroup', 'nats-queue-group'],
])
const MAX_KEY_PARTS = 3

function* flattenSettings(field: YamlField, path: readonly string[]): Generator<[string, Variable]> {
  for (const [name, value] of field.nonNullEntries()) {
    const parts = [...path, name]
    const key = parts.join('.')
    const dashed = key.toLowerCase().replaceAll('.', '-')
    if (FLAG_BY_KEY.has(dashed)) {
      const values = value.isList ? value.items('an item') : [value]
      yield [dashed, { key, value: values.map((each) => each.scalarText()).join() }]
    } else if (value.isMapping && parts.length < MAX_KEY_PARTS) yield* flattenSettings(value, parts)
    else yield [dashed, { key, value: '' }]
  }
}

function negateBoolean(text: string): string {
  if (/^(1|t|true)$/i.test(text)) return 'false'
  return /^(0|f|false)$/i.test(text) ? 'true' : text
}

export function readPermissionsApiSettings(path: string, logger: Logger): Map<string, Variable> {
  const documents = path ? YamlFile.allDocuments(path, readText(path)) : []
  const fromFile = documents.flatMap((file) => [...flattenSettings(YamlField.root(file, 'the file'), [])])
  const settings = new Map<string, Variable>()
  const unused: string[] = []
  for (const [name, { key, value }] of [...fromFile, ...collectVariables([process.env], ['PERMISSIONSAPI_'])]) {
    const flag = FLAG_BY_KEY.get(name)
    if (!flag) unused.push(key)
    else if (value !== '') settings.set(flag, { key, value: flag === 'no-verify-ca' ? negateBoolean(value) : value })
  }
  if (unused.length > 0) logger.warn({ keys: unused }, 'these settings have no meaning in Clove')
  return settings
}
