import { createPrivateKey, X509Certificate } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { createSecureContext } from 'node:tls'
import { CloveError, messageOf, quote } from '../../model/errors.js'
import type { Logger } from '../logger.js'
import type { Certificate } from './socket-server.js'

const POLL_INTERVAL_MS = 1000

interface Pair extends Certificate {
  readonly cert: Buffer
  readonly key: Buffer
}

/** A TLS certificate and its key, kept current from their files. */
export class CertificateFiles {
  private pair: Pair
  private timer: NodeJS.Timeout | undefined
  private lastFault: string | undefined
  private warnedOf: string | undefined

  /** Throws a CloveError that names the file and the cause, never its content. */
  constructor(
    private readonly certPath: string,
    private readonly keyPath: string,
    private readonly logger: Logger,
  ) {
    this.pair = this.read()
    this.check(this.pair)
  }

  get current(): Certificate {
    return this.pair
  }

  /** Calls `apply` whenever the files hold a new, usable pair. Comparing contents sees every way of replacing them. */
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
        this.check(pair)
        apply(pair)
        this.pair = pair
        this.logger.info({ path: this.certPath }, 'loaded a new TLS certificate')
      }
      this.lastFault = undefined
      this.warnedOf = undefined
    } catch (error) {
      const reason = messageOf(error)
      // A fault seen only once may be a renewal that had written one file of the two.
      if (reason === this.lastFault && reason !== this.warnedOf) {
        this.warnedOf = reason
        this.logger.warn({ reason }, 'keeping the old TLS certificate')
      }
      this.lastFault = reason
    }
  }

  private read(): Pair {
    const { certPath, keyPath } = this
    return {
      cert: attempt(`cannot read the TLS certificate ${quote(certPath)}`, () => readFileSync(certPath)),
      key: attempt(`cannot read the TLS key ${quote(keyPath)}`, () => readFileSync(keyPath)),
    }
  }

  private check({ cert, key }: Pair): void {
    const [certName, keyName] = [this.certPath, this.keyPath].map(quote)
    const leaf = attempt(`${certName} is not a PEM certificate`, () => new X509Certificate(cert.toString()))
    const privateKey = attempt(`${keyName} is not an unencrypted PEM private key`, () =>
      createPrivateKey({ key, passphrase: '' }),
    )
    if (!leaf.checkPrivateKey(privateKey)) {
      throw new CloveError('invalid_argument', `the TLS key ${keyName} does not match the certificate ${certName}`)
    }
    attempt(`the TLS certificate ${certName} cannot be served`, () => createSecureContext({ cert, key }))
  }
}

const REASONS: Readonly<Record<string, string>> = {
  ENOENT: 'no such file',
  EACCES: 'permission denied',
  EISDIR: 'it is a folder',
}

/** Gives only the failure's code, since its text could quote the file. */
function attempt<T>(fault: string, action: () => T): T {
  try {
    return action()
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException
    throw new CloveError('invalid_argument', code ? `${fault}: ${REASONS[code] ?? code}` : fault)
  }
}
