import { expect, test } from 'vitest'
import { readLines } from './lines.js'

async function linesOf(bytes, size) {
  async function* chunks() {
    for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size)
  }
  const lines = []
  for await (const { number, text } of readLines(chunks(), 'input')) lines.push(`${number} ${text}`)
  return lines
}

const TEXT = 'a é\t\n\n \n\ufeff😀 \ufffd\nlast'
const ENCODINGS = {
  'UTF-8': (text) => Buffer.from(text),
  'UTF-16LE': (text) => Buffer.from(text, 'utf16le'),
  'UTF-16BE': (text) => Buffer.from(text, 'utf16le').swap16(),
}

test.each(Object.entries(ENCODINGS))('%s reads the same however it is saved and cut', async (_, encode) => {
  for (const end of ['\n', '\r\n', '\r'])
    for (const text of [TEXT, `\ufeff${TEXT}\n\x1a`])
      for (const size of [1, 2, 3, 5, 1000])
        expect(await linesOf(encode(text.replaceAll('\n', end)), size)).toEqual(['1 a é', '4 😀 \ufffd', '5 last'])
})

test('an error names its line', async () => {
  for (const size of [1, 1000]) {
    await expect(linesOf(Buffer.from('ab\r\ncaf\xe9\n', 'latin1'), size)).rejects.toThrow(
      'line 2: this is not valid UTF-8',
    )
    await expect(linesOf(Buffer.from('ab\n\nc\xc3', 'latin1'), size)).rejects.toThrow('line 3: this is not valid UTF-8')
    await expect(linesOf(Buffer.from('ab\nc\0'), size)).rejects.toThrow('line 2: this is not text')
  }
  await expect(linesOf(Buffer.from(`a\n${'x'.repeat(2e6)}`), 65536)).rejects.toThrow('line 2: the line is longer than')
})

test('the shortest inputs are read', async () => {
  expect([await linesOf(Buffer.from(''), 1), await linesOf(Buffer.from('a'), 1)]).toEqual([[], ['1 a']])
})
