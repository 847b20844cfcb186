import { expect, test } from 'vitest'
import { CAVEAT_NAME, describeBadName, OBJECT_ID, RELATION_NAME, TYPE_NAME } from './names.js'

const ID_RULE = 'it must be 1 to 1024 ASCII letters, digits and characters of `/_|-=+`'

test.each([
  ['ann@example.com', '`ann@example.com`: `@`'],
  ['a b', '`a b`: a space (U+0020)'],
  ['zoë', '`zoë`: `ë` (U+00EB)'],
  ['zoe\u0308', '`zoe\u0308`: the character U+0308'],
  ['\u0430nn', '`\u0430nn`: `\u0430` (U+0430)'],
  ['a😀', '`a😀`: `😀` (U+1F600)'],
  ['a\u00a0b', '`a\u00a0b`: the character U+00A0'],
  ['a\u3164', '`a\u3164`: the character U+3164'],
  ['a\u200b', '`a\\u{200b}`: the character U+200B'],
  ['a\n', '`a\\u{a}`: the character U+000A'],
  ['a\ud800', '`a\\u{d800}`: the character U+D800'],
  ['a`', '`a``: the character U+0060'],
  [`${'a'.repeat(300)}.`, `\`${'a'.repeat(200)}…\`: \`.\``],
])('bad id %# is quoted, and its character named', (id, start) => {
  expect(describeBadName(OBJECT_ID, 'id', id)).toBe(
    `invalid id ${start} is not allowed; ${ID_RULE}. To use others, encode the id, for example as base64url`,
  )
})

test.each([
  [OBJECT_ID, '', `\`\`: ${ID_RULE}`],
  [OBJECT_ID, '*', `\`*\` is not allowed; ${ID_RULE}. Only a subject can be a wildcard`],
  [OBJECT_ID, 'a'.repeat(1025), `it has 1025 characters; ${ID_RULE}`],
  [OBJECT_ID, undefined, `\`undefined\`: it is not a string; ${ID_RULE}`],
  [TYPE_NAME, 'app/my-doc', '`app/my-doc`: `-` is not allowed; it must be 3 to 64 lower-case'],
  [RELATION_NAME, 'canView', '`canView`: `V` is not allowed; it must be 3 to 64 lower-case'],
  [RELATION_NAME, 'view_', '`view_`: it must be 3 to 64 lower-case'],
  [CAVEAT_NAME, 'on.site', '`on.site`: `.` is not allowed; it must be 1 to 128'],
])('bad name %# gets no advice to encode it', (rule, name, part) => {
  expect(describeBadName(rule, 'name', name)).toContain(part)
  expect(describeBadName(rule, 'name', name)).not.toContain('encode')
})
