// `clove` has every command, alias, flag and default that the real zed's help lists.
import { expect, test } from 'vitest'
import { createProgram } from '../../src/cli/program.js'
import { zedIn } from './support/tools.js'

const ABSENT = ['completion', 'mcp']
const FLAG = /^ +(?:(-\w), )?(--[\w-]+).*?(?:\(default "?([^")]*)"?\))?$/gm

const section = (help, heading) => new RegExp(`^${heading}:\n(.*?)(\n\n|\n?$(?![^]))`, 'ms').exec(help)?.[1] ?? ''

/** Yields each name that zed has at or under `path`, and whether `command` has it too. */
async function* compare(zed, path, command) {
  const help = await zed.output([...path, '--help'].join(' '))
  const named = (text) => [...path, text].join(' ')
  for (const alias of section(help, 'Aliases').match(/[\w-]+/g) ?? [])
    yield [named(`(alias ${alias})`), [command.name(), ...command.aliases()].includes(alias)]

  const children = [...section(help, 'Available Commands').matchAll(/^ {2}(\S+)/gm)].map(([, name]) => name)
  // A group's own flags, as in `zed backup FILE --page-limit`, are those of its default command.
  const runs = children.length === 0 ? command : command.commands.find((each) => each.name() === 'create')
  if (children.length === 0 || path.join() === 'backup') {
    for (const [, short, long, fallback] of `${section(help, 'Flags')}\n${section(help, 'Global Flags')}`.matchAll(
      FLAG,
    )) {
      if (long === '--help') continue
      const option = runs.options.find((each) => each.long === long && (!short || each.short === short))
      yield [named(long), option !== undefined]
      if (option && fallback && fallback !== '[]')
        yield [named(`${long} (default ${fallback})`), option.description.endsWith(`(default: ${fallback})`)]
    }
  }
  for (const name of children.filter((each) => each !== 'help')) {
    const child = command.commands.find((each) => each.name() === name)
    yield [named(name), child !== undefined]
    if (child) yield* compare(zed, [...path, name], child)
  }
}

test("`clove` has all that zed's help lists, but for the commands that are known to be absent", async () => {
  const [present, absent] = [[], []]
  for await (const [name, has] of compare(zedIn(), [], createProgram())) (has ? present : absent).push(name)
  expect(absent).toEqual(ABSENT)
  expect(present).toEqual(
    expect.arrayContaining([
      'backup --page-limit',
      'context list (alias ls)',
      'relationship touch --batch-size (default 100)',
      'version --token',
    ]),
  )
})
