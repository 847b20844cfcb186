// Where `scripts/install-test-programs.sh` puts the programs that it takes from conda-forge.
import { existsSync } from 'node:fs'
import { homedir } from 'node:os'
import { join } from 'node:path'

const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'clove-test-programs')

/** The path of a program in one of the script's folders, such as `kubernetes` or `mysql`. Throws if it is missing. */
export function installedProgram(folder, name) {
  const path = join(CACHE, folder, 'bin', name)
  if (!existsSync(path)) throw new Error(`${path} is missing; run scripts/install-test-programs.sh`)
  return path
}
