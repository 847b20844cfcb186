import { PATH, SWITCH, TEXT, wholeNumber } from '../flags/types.js'
import { flag } from '../flags/table.js'

export type End = 'from' | 'to'

function endFlags(server: string) {
  return {
    token: flag(TEXT, '', `The ${server}'s key or token`),
    insecure: flag(SWITCH, 'false', `Connect to the ${server} without TLS`),
    'no-verify-ca': flag(SWITCH, 'false', `Accept any certificate from the ${server}`),
    'certificate-path': flag(PATH, '', `PEM certificates to trust for the ${server}`),
    'hostname-override': flag(TEXT, '', `The name to expect in the ${server}'s certificate`),
  }
}

type EndFlags = ReturnType<typeof endFlags>
export type EndSetting = keyof EndFlags

function prefixed<Prefix extends End>(
  end: Prefix,
  flags: EndFlags,
): { [Name in EndSetting as `${Prefix}-${Name}`]: EndFlags[Name] } {
  return Object.fromEntries(Object.entries(flags).map(([name, each]) => [`${end}-${name}`, each])) as never
}

export const MIGRATE_FLAGS = {
  from: flag(TEXT, '', "The source: a context's name, or host:port"),
  to: flag(TEXT, '', "The target, which must be empty: a context's name, or host:port"),
  follow: flag(SWITCH, 'false', 'Keep following the source until Ctrl-C or SIGTERM; then catch up, verify and exit'),
  verify: flag(SWITCH, 'true', 'Compare the two servers at the end'),
  'state-file': flag(PATH, 'clove-migrate.json', 'Where progress is kept, so that the same command resumes'),
  'page-limit': flag(wholeNumber(0), '0', "Relationships in a page of an export; 0 is the server's default"),
  ...prefixed('from', endFlags('source')),
  ...prefixed('to', endFlags('target')),
}
