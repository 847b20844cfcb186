import { mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { FIRST_CERTIFICATE as FIRST, SECOND_CERTIFICATE as SECOND } from '../../../test/support/grpc-certificates.js'
import { tempFolder } from '../../../test/support/temp.js'
import { CertificateFiles } from './certificate-files.js'

function writePair(folder, pair) {
  mkdirSync(folder, { recursive: true })
  for (const [name, text] of Object.entries(pair)) writeFileSync(join(folder, name), text)
}

function watched(folder) {
  vi.useFakeTimers()
  onTestFinished(() => void vi.useRealTimers())
  const logger = { info: vi.fn(), warn: vi.fn() }
  const files = new CertificateFiles(join(folder, 'cert'), join(folder, 'key'), logger)
  const applied = []
  files.watch(({ cert, key }) => applied.push({ cert: String(cert), key: String(key) }))
  return { files, applied, logger }
}

const poll = (count = 1) => vi.advanceTimersByTime(count * 1000)

test.each([
  [{ key: FIRST.key }, /cannot read the TLS certificate `.*cert`: no such file/],
  [{ cert: FIRST.cert }, /cannot read the TLS key `.*key`: no such file/],
  [{ cert: FIRST.key, key: FIRST.key }, /cert` is not a PEM certificate/],
  [{ cert: FIRST.cert, key: FIRST.key.slice(0, 90) }, /key` is not an unencrypted PEM private key/],
  [{ cert: FIRST.cert, key: SECOND.key }, /key` does not match the certificate `.*cert`/],
])('an unusable pair is refused by name: %#', (pair, message) => {
  const folder = tempFolder()
  writePair(folder, pair)
  expect(() => watched(folder)).toThrow(message)
  expect(() => watched(folder)).not.toThrow(/BEGIN|MIG/)
})

test('files renamed into place one at a time are applied once, as a pair', () => {
  const folder = tempFolder()
  writePair(folder, FIRST)
  writePair(join(folder, 'next'), SECOND)
  const { files, applied, logger } = watched(folder)
  renameSync(join(folder, 'next/cert'), join(folder, 'cert'))
  poll()
  expect(applied).toEqual([])
  renameSync(join(folder, 'next/key'), join(folder, 'key'))
  poll(3)
  expect(applied).toEqual([SECOND])
  expect(String(files.current.cert)).toBe(SECOND.cert)
  expect(logger.warn).not.toHaveBeenCalled()
})

test('a swapped link to a folder is followed, until watching stops', () => {
  const folder = tempFolder()
  const pointAt = (name) => {
    symlinkSync(name, join(folder, 'next'))
    renameSync(join(folder, 'next'), join(folder, '..data'))
  }
  writePair(join(folder, 'first'), FIRST)
  writePair(join(folder, 'second'), SECOND)
  pointAt('first')
  for (const name of ['cert', 'key']) symlinkSync(`..data/${name}`, join(folder, name))
  const { files, applied } = watched(folder)
  pointAt('second')
  poll()
  files.stop()
  pointAt('first')
  poll()
  expect(applied).toEqual([SECOND])
})

test('a missing file warns once and keeps the old pair, until it is restored', () => {
  const folder = tempFolder()
  writePair(folder, FIRST)
  const { files, applied, logger } = watched(folder)
  rmSync(join(folder, 'key'))
  poll(5)
  expect(logger.warn).toHaveBeenCalledOnce()
  expect(String(files.current.key)).toBe(FIRST.key)
  writePair(folder, SECOND)
  poll()
  expect(applied).toEqual([SECOND])
})
