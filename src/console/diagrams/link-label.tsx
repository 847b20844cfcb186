// The SVG label of a link, shared by the trace diagram and the schema diagram.

import { textWidth, truncate } from './layout.js'

/** Draws text centred on (x, y), over a background that hides the line. */
export function LinkLabel({ x, y, text }: { readonly x: number; readonly y: number; readonly text: string }) {
  if (text === '') return null
  const width = textWidth([text]) + 8
  return (
    <>
      <rect x={x - width / 2} y={y - 9} width={width} height="18" rx="5" />
      <text x={x} y={y + 4}>
        {truncate(text)}
      </text>
    </>
  )
}
