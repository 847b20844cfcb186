import { writeFileSync } from 'node:fs'
import { nkeys } from '@nats-io/transport-node'
import { expect, test } from 'vitest'
import { readCredentials } from '../../src/integrations/policy/nats/credentials.js'
import { parseNatsUrls } from '../../src/integrations/policy/nats/urls.js'
import { natsOperator } from '../support/nats.js'

test.each([
  ['a.test', { hosts: ['a.test'], requiresTls: false, login: {} }],
  ['nats://s%2Fcret@[::1]:1/', { hosts: ['[::1]:1'], requiresTls: false, login: { token: 's/cret' } }],
  [
    ' nats://ann:p@ss%2C@a.test:1 , TLS://b.test:2,',
    { hosts: ['a.test:1', 'b.test:2'], requiresTls: true, login: { user: 'ann', pass: 'p@ss,' } },
  ],
])('the NATS URL %j is read', (text, expected) => expect(parseNatsUrls(text)).toEqual(expected))

test.each([
  ['nats://', 'not of the form'],
  ['nats://ann:secret/x@a.test', 'percent-encode'],
  ['nats://secret/x@a.test', 'percent-encode'],
  ['nats://secret#x@a.test', 'percent-encode'],
  ['nats://secret,x@a.test', 'credentials in the first'],
  ['nats://ann:secret%@a.test', 'starts no escape'],
  ['wss://secret@a.test', 'must start with nats:// or tls://'],
])('the NATS URL %j is refused without being shown', (text, message) => {
  expect(() => parseNatsUrls(text)).toThrow(message)
  expect(() => parseNatsUrls(text)).not.toThrow('secret')
})

test('a credentials file is read however an editor saved it', () => {
  const { jwt, seed, text, path } = natsOperator().user({ claims: { exp: 86_400 } })
  for (const saved of [
    text.trimEnd(),
    text.replaceAll('\n', ' \t\r\n'),
    text.replaceAll('\n', '\n\n  '),
    Buffer.from(`\ufeff${text}`, 'utf16le'),
  ]) {
    writeFileSync(path, saved)
    const expiresAt = new Date('1970-01-02T00:00:00Z')
    expect(readCredentials(path, nkeys.fromSeed)).toEqual({ jwt, seed: Buffer.from(seed), expiresAt })
  }
})

test('a damaged credentials file is refused without being shown', () => {
  const { jwt, seed, text, path } = natsOperator().user()
  const mistyped = `${seed.slice(0, 30)}${seed[30] === 'A' ? 'B' : 'A'}${seed.slice(31)}`
  for (const [saved, message] of [
    [seed, ': this is not a NATS credentials file: no line holds a whole user JWT'],
    [text.replace(seed, seed.slice(0, -1)), ': this is not a NATS credentials file: no line holds a whole user seed'],
    [text.replace(seed, mistyped), ', line 6: the user seed is damaged'],
    [text.replace(jwt, 'eyJa.b.c'), ', line 2: the user JWT is damaged'],
  ]) {
    writeFileSync(path, saved)
    expect(() => readCredentials(path, nkeys.fromSeed)).toThrow(new RegExp(`^.${path}.${message}$`))
  }
})
