// The flags with which every client command finds its server. connection/resolve.ts turns them into connection options.

import { flag } from './table.js'
import { PATH, SWITCH, TEXT, wholeNumber } from './types.js'

export const CONNECTION_FLAGS = {
  endpoint: flag(TEXT, '', "The server's gRPC address; by default the current context's, or else localhost:50051"),
  token: flag(TEXT, '', "A key or token; by default the current context's, or for a local server ./clove.key"),
  insecure: flag(SWITCH, 'false', 'Connect without TLS'),
  'no-verify-ca': flag(SWITCH, 'false', 'Accept any certificate'),
  'certificate-path': flag(PATH, '', "PEM certificates to trust in place of the system's"),
  'hostname-override': flag(TEXT, '', 'The name to expect in the certificate'),
  proxy: flag(TEXT, '', 'A SOCKS5 proxy to connect through, as [user:password@]host:port'),
  'request-id': flag(TEXT, '', 'Sent with every call, for the logs'),
  'max-message-size': flag(wholeNumber(0), '0', 'The largest message to accept, in bytes; 0 is 256 MiB'),
  'max-retries': flag(wholeNumber(0), '10', 'How often to try again after a transient failure'),
  'skip-version-check': flag(SWITCH, 'false', 'Accepted for zed; Clove never looks for a newer version'),
  'permissions-system': flag(TEXT, '', 'Accepted for zed; it has no effect'),
}
