import { expect, test } from 'vitest'
import { decodeText } from './decode-text.js'

const TEXT = '// café 𝒶\n\ndefinition user {}\n'
const utf16 = (text: string): Buffer => Buffer.from(text, 'utf16le')

test.each([
  ['UTF-8', Buffer.from(TEXT)],
  ['UTF-8 with a mark', Buffer.from(`\ufeff${TEXT}`)],
  ['a mark left by joining files', Buffer.from(TEXT.replace('def', '\ufeffdef'))],
  ['UTF-16LE with a mark', utf16(`\ufeff${TEXT}`)],
  ['UTF-16BE with a mark', utf16(`\ufeff${TEXT}`).swap16()],
  ['UTF-16LE', utf16(TEXT)],
  ['UTF-16BE', utf16(TEXT).swap16()],
  ['CRLF', Buffer.from(TEXT.replaceAll('\n', '\r\n'))],
  ['CR', Buffer.from(TEXT.replaceAll('\n', '\r'))],
  ['a final Ctrl-Z', Buffer.from(`${TEXT}\x1a`)],
])('reads %s', (_, bytes) => expect(decodeText(bytes, 'a.zed')).toBe(TEXT))

test.each([
  ['a code page', Buffer.from('one\r\ncafé\n', 'latin1'), 'line 2: this is not valid UTF-8; save the file as UTF-8'],
  ['cut UTF-16', utf16('\ufeffone').subarray(0, -1), 'line 1: this is not valid UTF-16LE; save the file as UTF-8'],
  ['a zero byte', Buffer.from('one\n\n\0'), 'line 3: this is not text in UTF-8 or UTF-16; save it as UTF-8'],
])('refuses %s', (_, bytes, message) => expect(() => decodeText(bytes, 'a.zed')).toThrow(`\`a.zed\`, ${message}`))
