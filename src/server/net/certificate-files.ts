// Loads a listener's TLS certificate and key from their files, and reloads them when the files change.

import { createPrivateKey, X509Certificate } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { createSecureContext } from 'node:tls'
import { CloveError, messageOf, quote } from '../../model/errors.js'
import type { Logger } from '../logger.js'
import type { Certificate } from './socket-server.js'

const POLL_INTERVAL_MS = 1000

interface KeyPair extends Certificate {
  readonly cert: Buffer
  readonly key: Buffer
}

/**
 * A certificate and its private key, kept up to date by polling their files.
 *
 * `current` is always a valid, matching pair. If the files become unusable, the old pair stays and a warning is logged.
 */
export class CertificateFiles {
  private pair: KeyPair
  private timer: NodeJS.Timeout | undefined
  private lastProblem: string | undefined
  private reportedProblem: string | undefined

  /** Throws a CloveError if the files are unusable. It names the file and the cause, but never quotes the file. */
  constructor(
    private readonly certPath: string,
    private readonly keyPath: string,
    private readonly logger: Logger,
  ) {
    this.pair = this.read()
    this.validate(this.pair)
  }

  get current(): Certificate {
    return this.pair
  }

  /**
   * Calls `apply` whenever the files hold a new, usable pair. It compares their contents, so it notices every way of
   * replacing them.
   */
  watch(apply: (certificate: Certificate) => void): void {
    this.stop()
    this.timer = setInterval(() => this.poll(apply), POLL_INTERVAL_MS).unref()
  }

  stop(): void {
    clearInterval(this.timer)
  }

  private poll(apply: (certificate: Certificate) => void): void {
    try {
      const pair = this.read()
      if (!pair.cert.equals(this.pair.cert) || !pair.key.equals(this.pair.key)) {
        this.validate(pair)
        apply(pair)
        this.pair = pair
        this.logger.info({ path: this.certPath }, 'loaded a new TLS certificate')
      }
      this.lastProblem = undefined
      this.reportedProblem = undefined
    } catch (error) {
      const reason = messageOf(error)
      // Warn only when a problem is seen twice. A renewal may have written just one of the two files so far.
      if (reason === this.lastProblem && reason !== this.reportedProblem) {
        this.reportedProblem = reason
        this.logger.warn({ reason }, 'keeping the old TLS certificate')
      }
      this.lastProblem = reason
    }
  }

  private read(): KeyPair {
    const { certPath, keyPath } = this
    return {
      cert: withSafeError(`cannot read the TLS certificate ${quote(certPath)}`, () => readFileSync(certPath)),
      key: withSafeError(`cannot read the TLS key ${quote(keyPath)}`, () => readFileSync(keyPath)),
    }
  }

  private validate({ cert, key }: KeyPair): void {
    const [certName, keyName] = [this.certPath, this.keyPath].map(quote)
    const leaf = withSafeError(`${certName} is not a PEM certificate`, () => new X509Certificate(cert.toString()))
    const privateKey = withSafeError(`${keyName} is not an unencrypted PEM private key`, () =>
      createPrivateKey({ key, passphrase: '' }),
    )
    if (!leaf.checkPrivateKey(privateKey)) {
      throw new CloveError('invalid_argument', `the TLS key ${keyName} does not match the certificate ${certName}`)
    }
    withSafeError(`the TLS certificate ${certName} cannot be served`, () => createSecureContext({ cert, key }))
  }
}

const FILE_ERROR_REASONS: Readonly<Record<string, string>> = {
  ENOENT: 'no such file',
  EACCES: 'permission denied',
  EISDIR: 'it is a folder',
}

/** Runs `action`. If it fails, the error has only `message` and a code, as the original text could quote the file. */
function withSafeError<T>(message: string, action: () => T): T {
  try {
    return action()
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException
    throw new CloveError('invalid_argument', code ? `${message}: ${FILE_ERROR_REASONS[code] ?? code}` : message)
  }
}
