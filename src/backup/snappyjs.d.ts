// Types for the `snappyjs` package, which has none of its own.

declare module 'snappyjs' {
  export function compress(data: Buffer): Buffer
  export function uncompress(data: Buffer, maxBytes: number): Buffer
}
