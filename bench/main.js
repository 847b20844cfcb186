// Runs the benchmark's sections and prints their tables. docs/performance.md has the method.

import { writeFileSync } from 'node:fs'
import { cpus } from 'node:os'
import { parseArgs } from 'node:util'
import { renderChart } from './chart.js'
import { formatNumber, printTable } from './measure.js'
import { kube } from './sections/kube.js'
import { peer, shapes } from './sections/peer.js'
import { rag } from './sections/rag.js'
import { churn, objects, scale } from './sections/scale.js'
import { calls, stalls, writes } from './sections/server.js'
import { sync } from './sections/sync.js'

// SpiceDB comes last, as it cannot be stopped.
const DEFAULT_SECTIONS = { calls, writes, stalls, churn, scale, peer, shapes }
const SECTIONS = { ...DEFAULT_SECTIONS, objects, rag, sync, kube }

const { values } = parseArgs({
  options: {
    only: { type: 'string', default: Object.keys(DEFAULT_SECTIONS).join() },
    largest: { type: 'string', default: '10000000' },
    chart: { type: 'string', default: 'benchmark.svg' },
  },
})
const names = values.only.split(',')
if (!names.every((name) => Object.hasOwn(SECTIONS, name)))
  throw new Error(`--only takes some of ${Object.keys(SECTIONS)}`)
const largest = Number(values.largest)
if (!(largest >= 100_000)) throw new Error('--largest takes a number of relationships, from 100000')

const rows = []
function report(row) {
  const { speedUp, target } = row
  const relative = speedUp && {
    result: `${formatNumber(speedUp)}×`,
    target: target && `${formatNumber(target)}×`,
    met: target && speedUp >= target,
  }
  rows.push({ ...row, ...relative })
  console.error(`  ${row.name}: ${row.clove}`)
}
for (const name of names) await SECTIONS[name](report, { largest })

console.log(`\nNode ${process.version}, ${cpus().length} × ${cpus()[0].model}\n`)
const verdict = ({ target, met }) => (target ? `${target}: ${met ? 'met' : '**missed**'}` : '')
const cells = (row) => [row.name, row.clove, row.other ?? '', row.result ?? '', verdict(row)]
const spicedbRows = rows.filter((row) => 'speedUp' in row)
const others = rows.filter((row) => !spicedbRows.includes(row))
if (spicedbRows.length > 0) printTable(['Measure', 'Clove', 'SpiceDB', 'Faster', 'Target'], spicedbRows.map(cells))
if (others.length > 0) printTable(['Measure', 'Figure', 'Baseline', 'Ratio', 'Target'], others.map(cells))
if (spicedbRows.length > 0) {
  writeFileSync(values.chart, renderChart(spicedbRows.filter(({ speedUp }) => speedUp)))
  console.log(`The chart is in ${values.chart}.`)
}
process.stdout.write('', () => process.exit())
