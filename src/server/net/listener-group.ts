import { messageOf } from '../../model/errors.js'
import { type Address, formatAddress, type Listener, listenOn } from './address.js'
import { CertificateFiles } from './certificate-files.js'
import type { Logger } from '../logger.js'
import type { Certificate } from './socket-server.js'

export interface Placement {
  readonly address: Address
  readonly tls?: { readonly certPath: string; readonly keyPath: string }
  /** A side listener on a port that nobody chose is not worth failing for: two servers can share a machine. */
  readonly optional?: boolean
}

export interface RunningServer {
  /** Where each listener is, by its purpose. */
  readonly addresses: ReadonlyMap<string, Address>
  /** Turns health to NOT_SERVING for good, while all calls are still served. */
  announceShutdown?(): void
  /** Lets calls in progress finish for `graceMs`, then ends the rest and closes the datastore. */
  close(graceMs: number): Promise<void>
}

type SecurableListener = Listener & { replaceCertificate(certificate: Certificate): void }

/** The listeners of one server, and what else must stop with them. */
export class Listeners implements RunningServer {
  readonly addresses = new Map<string, Address>()
  private readonly open: Listener[] = []
  private readonly secured = new Set<string>()
  private readonly beforeShutdown: (() => void)[] = []
  private readonly beforeDraining: (() => void)[] = []
  private readonly afterDraining: (() => Promise<void>)[] = []

  constructor(private readonly logger: Logger) {}

  /** Does nothing without a placement. */
  async add(
    purpose: string,
    placement: Placement | undefined,
    make: (tls?: Certificate) => SecurableListener,
  ): Promise<void> {
    if (!placement) return
    const { address, tls, optional } = placement
    const certificates = tls && new CertificateFiles(tls.certPath, tls.keyPath, this.logger)
    const listener = make(certificates?.current)
    try {
      this.addresses.set(purpose, await listenOn(listener, address, purpose))
    } catch (error) {
      if (!optional) throw error
      return this.logger.warn({ cause: messageOf(error) }, `going on without ${purpose}`)
    }
    this.open.push(listener)
    if (tls) this.secured.add(purpose)
    certificates?.watch((certificate) => listener.replaceCertificate(certificate))
    this.onDraining(() => certificates?.stop())
    this.logger.info(
      { address: formatAddress(this.addresses.get(purpose) ?? address), tls: tls !== undefined },
      `serving ${purpose}`,
    )
  }

  /** Logs each listener in SpiceDB's words, for which Testcontainers and other test harnesses wait. */
  logStarted(): void {
    for (const [purpose, address] of this.addresses) {
      const service = purpose.toLowerCase().replace('read-only ', 'readonly-')
      this.logger.info(
        { addr: formatAddress(address), service, insecure: !this.secured.has(purpose) },
        `${service.endsWith('grpc') ? 'grpc' : 'http'} server started serving`,
      )
    }
  }

  onShutdownAnnounced(announce: () => void): void {
    this.beforeShutdown.push(announce)
  }

  announceShutdown(): void {
    for (const announce of this.beforeShutdown.splice(0)) announce()
  }

  onDraining(stop: () => void): void {
    this.beforeDraining.push(stop)
  }

  /** These run once the last call has ended, the latest added first. */
  onDrained(close: () => Promise<void>): void {
    this.afterDraining.unshift(close)
  }

  /** Runs the rest of a start, and closes all that was opened if it fails. */
  async starting(start: () => Promise<void>): Promise<RunningServer> {
    try {
      await start()
      return this
    } catch (error) {
      await this.close(0)
      throw error
    }
  }

  async close(graceMs: number): Promise<void> {
    this.announceShutdown()
    for (const stop of this.beforeDraining.splice(0)) stop()
    await Promise.all(this.open.map((listener) => listener.close(graceMs)))
    for (const close of this.afterDraining.splice(0)) await close()
  }
}
