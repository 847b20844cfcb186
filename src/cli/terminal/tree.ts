// Draws a tree with box characters, for `--explain`, `permission expand` and `validate`. Labels are escaped.

import { escapeControlCharacters } from './escape.js'

export interface Tree {
  readonly label: string
  readonly children?: readonly Tree[]
}

export function formatTree(root: Tree): string {
  const lines: string[] = []
  const add = ({ label, children = [] }: Tree, branch: string, indent: string): void => {
    lines.push(branch + escapeControlCharacters(label))
    children.forEach((child, index) => {
      const isLast = index === children.length - 1
      add(child, indent + (isLast ? '└── ' : '├── '), indent + (isLast ? '    ' : '│   '))
    })
  }
  add(root, '', '')
  return lines.join('\n')
}
