import { Graph, layout } from '@dagrejs/dagre'

/** Pictures are set in a monospaced font, so text can be measured by counting. */
const CHARACTER_WIDTH = 7.3
const MOST_CHARACTERS = 44

export const shortened = (text: string): string =>
  text.length > MOST_CHARACTERS ? `${text.slice(0, MOST_CHARACTERS - 1)}…` : text
export const widthOf = (lines: readonly string[]): number =>
  Math.ceil(Math.max(0, ...lines.map((line) => shortened(line).length)) * CHARACTER_WIDTH)

export interface Box {
  readonly key: string
  readonly width: number
  readonly height: number
}

export interface Link {
  readonly from: string
  readonly to: string
  readonly label: string
}

type Point = { readonly x: number; readonly y: number }

export interface Drawing<B, L> {
  readonly width: number
  readonly height: number
  /** At their top left corners. */
  readonly boxes: readonly (B & Point)[]
  /** At the middle of their labels. */
  readonly links: readonly (L & Point & { readonly path: string })[]
}

function curveThrough([first, ...rest]: readonly Point[]): string {
  const bends = rest
    .slice(0, -1)
    .map(
      (point, index) =>
        `Q${point.x},${point.y} ${(point.x + rest[index + 1].x) / 2},${(point.y + rest[index + 1].y) / 2}`,
    )
  return `M${first.x},${first.y}${bends.join('')}L${rest.at(-1)?.x},${rest.at(-1)?.y}`
}

/** From left to right. With `inOrder`, boxes that share a parent keep their order. */
export function layOut<B extends Box, L extends Link>(
  boxes: readonly B[],
  links: readonly L[],
  inOrder: boolean,
): Drawing<B, L> {
  const graph = new Graph({ multigraph: true }).setGraph({
    rankdir: 'LR',
    nodesep: inOrder ? 10 : 28,
    ranksep: 48,
    edgesep: 10,
    marginx: 16,
    marginy: 14,
  })
  // The library keeps nodes in plain objects, which a name such as `constructor` would upset.
  const nodeOf = (key: string): string => `node ${key}`
  for (const { key, width, height } of boxes) graph.setNode(nodeOf(key), { width, height })
  for (const [index, { from, to, label }] of links.entries())
    graph.setEdge(nodeOf(from), nodeOf(to), { width: widthOf([label]), height: 14, labelpos: 'c' }, String(index))
  layout(graph, { disableOptimalOrderHeuristic: inOrder })
  const { width = 0, height = 0 } = graph.graph()
  return {
    width,
    height,
    boxes: boxes.map((box) => ({
      ...box,
      x: graph.node(nodeOf(box.key)).x - box.width / 2,
      y: graph.node(nodeOf(box.key)).y - box.height / 2,
    })),
    links: links.map((link, index) => {
      const { points, x, y } = graph.edge(nodeOf(link.from), nodeOf(link.to), String(index))
      return { ...link, x, y, path: curveThrough(points) }
    }),
  }
}
