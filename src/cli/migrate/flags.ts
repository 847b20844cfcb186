// The flags of `clove migrate`. Each connection setting exists once for each side, as `--from-*` and `--to-*`.

import { flag } from '../flags/table.js'
import { PATH, SWITCH, TEXT, wholeNumber } from '../flags/types.js'

export type Side = 'from' | 'to'

function sideFlags(server: string) {
  return {
    token: flag(TEXT, '', `The ${server}'s key or token`),
    insecure: flag(SWITCH, 'false', `Connect to the ${server} without TLS`),
    'no-verify-ca': flag(SWITCH, 'false', `Accept any certificate from the ${server}`),
    'certificate-path': flag(PATH, '', `PEM certificates to trust for the ${server}`),
    'hostname-override': flag(TEXT, '', `The name to expect in the ${server}'s certificate`),
  }
}

type SideFlags = ReturnType<typeof sideFlags>
export type SideSetting = keyof SideFlags

function prefixed<Prefix extends Side>(
  side: Prefix,
  flags: SideFlags,
): { [Name in SideSetting as `${Prefix}-${Name}`]: SideFlags[Name] } {
  return Object.fromEntries(Object.entries(flags).map(([name, each]) => [`${side}-${name}`, each])) as never
}

export const MIGRATE_FLAGS = {
  from: flag(TEXT, '', "The source: a context's name, or host:port"),
  to: flag(TEXT, '', "The target, which must be empty: a context's name, or host:port"),
  follow: flag(SWITCH, 'false', 'Keep following the source until Ctrl-C or SIGTERM; then catch up, verify and exit'),
  verify: flag(SWITCH, 'true', 'Compare the two servers at the end'),
  'state-file': flag(PATH, 'clove-migrate.json', 'Where progress is kept, so that the same command resumes'),
  'page-limit': flag(wholeNumber(0), '0', "Relationships in a page of an export; 0 is the server's default"),
  ...prefixed('from', sideFlags('source')),
  ...prefixed('to', sideFlags('target')),
}
