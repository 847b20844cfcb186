import { formatNumber } from './measure.js'

const [WIDTH, LABELS, BARS, ROW] = [860, 380, 400, 26]

/** An SVG of how many times faster than SpiceDB each measure was, on a logarithmic scale. */
export function renderChart(rows) {
  const decades = Math.ceil(Math.log10(Math.max(10, ...rows.map(({ speedUp }) => speedUp))))
  const x = (ratio) => Math.round(LABELS + (BARS * Math.max(0, Math.log10(ratio))) / decades)
  const bottom = 44 + rows.length * ROW
  const grid = Array.from({ length: decades + 1 }, (_, decade) => {
    const at = x(10 ** decade)
    return `<path d="M${at} 38V${bottom}" stroke="#ddd"/><text x="${at}" y="${bottom + 16}" text-anchor="middle" fill="#666">${formatNumber(10 ** decade)}×</text>`
  })
  const bars = rows.map(({ name, speedUp }, index) => {
    const y = 44 + index * ROW
    const label = `<text x="${LABELS - 10}" y="${y + 14}" text-anchor="end">${name}</text>`
    return `${label}<rect x="${LABELS}" y="${y}" width="${x(speedUp) - LABELS}" height="18" rx="2" fill="#8a4b2a"/><text x="${x(speedUp) + 6}" y="${y + 14}">${formatNumber(speedUp)}×</text>`
  })
  const title = 'Times faster than SpiceDB 1.54 with its caches off (logarithmic)'
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 28}" font-family="sans-serif" font-size="13" fill="#222">
<title>${title}</title><rect width="100%" height="100%" fill="#fff"/>
<text x="${WIDTH / 2}" y="24" text-anchor="middle" font-size="15" font-weight="bold">${title}</text>
${[...grid, ...bars].join('\n')}
</svg>
`
}
