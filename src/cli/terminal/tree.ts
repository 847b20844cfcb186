import { printable } from './escape.js'

export interface Tree {
  readonly label: string
  readonly children?: readonly Tree[]
}

export function formatTree(root: Tree): string {
  const lines: string[] = []
  const add = ({ label, children = [] }: Tree, branch: string, indent: string): void => {
    lines.push(branch + printable(label))
    children.forEach((child, index) => {
      const last = index === children.length - 1
      add(child, indent + (last ? '└── ' : '├── '), indent + (last ? '    ' : '│   '))
    })
  }
  add(root, '', '')
  return lines.join('\n')
}
