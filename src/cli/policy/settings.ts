// permissions-api's settings, from its file and its variables, as values of flags.
import { readText } from '../../files/text.js'
import type { Logger } from '../../server/logger.js'
import { Field } from '../../yaml/field.js'
import { YamlFile } from '../../yaml/file.js'
import { type Variable, variablesIn } from '../flags/table.js'

/** By key, in lower case and with `-` between its parts. */
const FLAG_OF_KEY = new Map([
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

function* settingsIn(field: Field, path: readonly string[]): Generator<[string, Variable]> {
  for (const [name, value] of field.merged()) {
    const parts = [...path, name]
    const key = parts.join('.')
    const dashed = key.toLowerCase().replaceAll('.', '-')
    if (FLAG_OF_KEY.has(dashed)) {
      const values = value.isList ? value.items('an item') : [value]
      yield [dashed, { key, value: values.map((each) => each.written()).join() }]
    } else if (value.isMapping && parts.length < MAX_KEY_PARTS) yield* settingsIn(value, parts)
    else yield [dashed, { key, value: '' }]
  }
}

function opposite(text: string): string {
  if (/^(1|t|true)$/i.test(text)) return 'false'
  return /^(0|f|false)$/i.test(text) ? 'true' : text
}

export function upstreamSettings(path: string, logger: Logger): Map<string, Variable> {
  const documents = path ? YamlFile.allIn(path, readText(path)) : []
  const fromFile = documents.flatMap((file) => [...settingsIn(Field.topOf(file, 'the file'), [])])
  const settings = new Map<string, Variable>()
  const unused: string[] = []
  for (const [name, { key, value }] of [...fromFile, ...variablesIn([process.env], ['PERMISSIONSAPI_'])]) {
    const flag = FLAG_OF_KEY.get(name)
    if (!flag) unused.push(key)
    else if (value !== '') settings.set(flag, { key, value: flag === 'no-verify-ca' ? opposite(value) : value })
  }
  if (unused.length > 0) logger.warn({ keys: unused }, 'these settings have no meaning in Clove')
  return settings
}
