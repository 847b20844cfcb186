// Reads the certificates in a PEM file.

import { fileError } from '../model/decode-text.js'
import { readText } from './text.js'

export function readCertificates(path: string): string {
  // Only the certificates are taken, as the file may hold a private key too.
  const blocks = readText(path).match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g)
  if (!blocks) throw fileError(path, 'it holds no certificate in PEM form')
  return `${blocks.join('\n').replace(/\s*\n\s*/g, '\n')}\n`
}
