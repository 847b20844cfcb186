import { shortened, widthOf } from './layout.js'

/** Around its middle, on a patch that hides the line. */
export function LinkLabel({ x, y, text }: { readonly x: number; readonly y: number; readonly text: string }) {
  if (text === '') return null
  const width = widthOf([text]) + 8
  return (
    <>
      <rect x={x - width / 2} y={y - 9} width={width} height="18" rx="5" />
      <text x={x} y={y + 4}>
        {shortened(text)}
      </text>
    </>
  )
}
