// From a million relationships to ten million, on SQLite.
import { execFile } from 'node:child_process'
import { rmSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { formatDuration, formatNumber } from '../measure.js'
import { newDatastore, startClove } from '../servers.js'

const STEP = fileURLToPath(new URL('../scale-step.js', import.meta.url))
const megabytes = (bytes) => `${formatNumber(bytes / 1e6)} MB`

async function step(name, path, size) {
  return JSON.parse((await promisify(execFile)(process.execPath, ['--expose-gc', STEP, name, path, size])).stdout)
}

async function figuresAt(size) {
  const path = newDatastore()
  const { ms: importMs } = await step('import', path, size)
  const startedAt = performance.now()
  const server = await startClove(path)
  const restartMs = performance.now() - startedAt
  await server.stop()
  const { bytes, checkMs } = await step('resident', path, size)
  const paged = await step('paged', path, size)
  rmSync(path)
  return {
    importMs: (importMs * 1e6) / size,
    restartMs: (restartMs * 1e6) / size,
    bytes: bytes / size,
    checkMs,
    ...paged,
  }
}

export async function scale(report, { largest }) {
  const [small, large] = [await figuresAt(largest / 10), await figuresAt(largest)]
  const sizes = `${formatNumber(largest / 1e6)} million (baseline: ${formatNumber(largest / 1e7)} million)`
  function row(name, key, show, target, met) {
    const growth = large[key] / small[key]
    report({
      name: `${name}, at ${sizes}`,
      clove: show(large[key]),
      other: show(small[key]),
      result: `${growth.toFixed(2)}×`,
      target,
      met: met?.(growth),
    })
  }
  // A tenth more than linear for each doubling is what a B-tree costs.
  const isLinear = (growth) => growth <= 1.35
  row(
    'Memory per relationship',
    'bytes',
    (bytes) => `${formatNumber(bytes)} B`,
    'at most 120 B',
    () => large.bytes <= 120,
  )
  row(
    'Restart time per million relationships',
    'restartMs',
    formatDuration,
    'under 3 s; linear',
    (growth) => Math.max(small.restartMs, large.restartMs) < 3000 && isLinear(growth),
  )
  row('Import time per million relationships', 'importMs', formatDuration, 'linear', isLinear)
  row('Embedded check', 'checkMs', formatDuration, 'at most 2×', (growth) => growth <= 2)
  row('Paged check, cold', 'coldMs', formatDuration)
  row('Paged check, warm', 'warmMs', formatDuration)
}

export async function churn(report) {
  const [half, end] = await step('churn', newDatastore(), 50_000)
  report({
    name: 'Memory after replacing 50,000 ten times (baseline: five times)',
    clove: megabytes(end),
    other: megabytes(half),
    result: `${(end / half).toFixed(2)}×`,
    target: 'flat',
    met: end / half <= 1.05,
  })
}

export async function objects(report) {
  const { objects: count, heapUsed } = await step('objects', newDatastore(), 8_600_000)
  report({
    name: `JavaScript heap with ${formatNumber(count)} objects loaded`,
    clove: megabytes(heapUsed),
    target: 'default heap',
    met: count > 17e6,
  })
}
