// Positions boxes and links with the dagre layout library, for both the trace diagram and the schema diagram.

import { Graph, layout } from '@dagrejs/dagre'

/** Diagrams use a monospaced font, so the width of a text follows from its length. */
const CHARACTER_WIDTH = 7.3
const MAX_CHARACTERS = 44

export const truncate = (text: string): string =>
  text.length > MAX_CHARACTERS ? `${text.slice(0, MAX_CHARACTERS - 1)}…` : text
export const textWidth = (lines: readonly string[]): number =>
  Math.ceil(Math.max(0, ...lines.map((line) => truncate(line).length)) * CHARACTER_WIDTH)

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

export interface Layout<B, L> {
  readonly width: number
  readonly height: number
  /** Each box has the position of its top left corner. */
  readonly boxes: readonly (B & Point)[]
  /** Each link has the position of its label's centre, and an SVG path. */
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

/** Lays out a graph from left to right. With `keepsOrder`, boxes that share a parent stay in the given order. */
export function computeLayout<B extends Box, L extends Link>(
  boxes: readonly B[],
  links: readonly L[],
  keepsOrder: boolean,
): Layout<B, L> {
  const graph = new Graph({ multigraph: true }).setGraph({
    rankdir: 'LR',
    nodesep: keepsOrder ? 10 : 28,
    ranksep: 48,
    edgesep: 10,
    marginx: 16,
    marginy: 14,
  })
  // dagre stores nodes in plain objects, where a key such as `constructor` would clash, so every key gets a prefix.
  const nodeId = (key: string): string => `node ${key}`
  for (const { key, width, height } of boxes) graph.setNode(nodeId(key), { width, height })
  for (const [index, { from, to, label }] of links.entries())
    graph.setEdge(nodeId(from), nodeId(to), { width: textWidth([label]), height: 14, labelpos: 'c' }, String(index))
  layout(graph, { disableOptimalOrderHeuristic: keepsOrder })
  const { width = 0, height = 0 } = graph.graph()
  return {
    width,
    height,
    boxes: boxes.map((box) => ({
      ...box,
      x: graph.node(nodeId(box.key)).x - box.width / 2,
      y: graph.node(nodeId(box.key)).y - box.height / 2,
    })),
    links: links.map((link, index) => {
      const { points, x, y } = graph.edge(nodeId(link.from), nodeId(link.to), String(index))
      return { ...link, x, y, path: curveThrough(points) }
    }),
  }
}
