// Implements gRPC server reflection, with which tools such as grpcurl discover the API's methods and messages.

import { createCodec, type Decoded, type Encodable } from '../../api/codec.js'
import { StatusCode } from '../../api/status.js'
import { quote } from '../../model/errors.js'
import type { ReplyBatches } from '../transport/handler.js'
import { type CatalogFile, serverCatalog } from './reflection-catalog.js'
import { REFLECTION_V1, type ReflectionRequest, type ReflectionResponse } from './reflection-protocol.js'
import type { ServingState } from './serving-state.js'

type Response = Encodable<ReflectionResponse>

const requestCodec = createCodec(REFLECTION_V1.request)
const responseCodec = createCodec(REFLECTION_V1.response)

/** Answers each request in order. It serves both v1 and v1alpha. */
export async function* serveReflection(state: ServingState, requests: AsyncIterable<Uint8Array>): ReplyBatches {
  const iterator = requests[Symbol.asyncIterator]()
  const sent = new Set<CatalogFile>()
  let wake: ((nothing: undefined) => void) | undefined
  const unsubscribe = state.subscribe(() => state.isStopped && wake?.(undefined))
  try {
    for (;;) {
      state.throwIfStopped()
      // Tools keep this stream open while they make other calls, so shutdown must not wait for its next request.
      const next = await new Promise<IteratorResult<Uint8Array> | undefined>((resolve, reject) => {
        wake = resolve
        iterator.next().then(resolve, reject)
      })
      if (!next) continue
      if (next.done) return
      const request = requestCodec.decode(next.value)
      const originalRequest = request as Encodable<ReflectionRequest>
      yield [responseCodec.encode({ validHost: request.host, originalRequest, ...respond(request, sent) })]
    }
  } finally {
    unsubscribe()
  }
}

function respond(request: Decoded<ReflectionRequest>, sent: Set<CatalogFile>): Response {
  const catalog = serverCatalog()
  switch (request.messageRequest) {
    case 'listServices':
      return { listServicesResponse: { service: catalog.services.map((name) => ({ name })) } }
    case 'fileByFilename': {
      const name = request.fileByFilename ?? ''
      const file = catalog.filesByName.get(name)
      return file ? withImports(file, sent) : notFound(`unknown file ${quote(name)}`)
    }
    case 'fileContainingSymbol': {
      const symbol = request.fileContainingSymbol ?? ''
      const file = catalog.filesBySymbol.get(symbol)
      return file ? withImports(file, sent) : notFound(`unknown symbol ${quote(symbol)}`)
    }
    case 'fileContainingExtension':
      return notFound(`${quote(request.fileContainingExtension?.containingType ?? '')} has no extensions`)
    case 'allExtensionNumbersOfType': {
      const baseTypeName = request.allExtensionNumbersOfType ?? ''
      if (!catalog.messages.has(baseTypeName)) return notFound(`unknown message ${quote(baseTypeName)}`)
      return { allExtensionNumbersResponse: { baseTypeName } }
    }
    case undefined:
      return { errorResponse: { errorCode: StatusCode.INVALID_ARGUMENT, errorMessage: 'the request asks for nothing' } }
  }
}

/** Returns the file, followed by its imports. The protocol allows leaving out imports already sent on this stream. */
function withImports(file: CatalogFile, sent: Set<CatalogFile>): Response {
  const files = [file, ...[...file.imports].filter((each) => !sent.has(each))]
  for (const each of files) sent.add(each)
  return { fileDescriptorResponse: { fileDescriptorProto: files.map(({ bytes }) => bytes) } }
}

function notFound(errorMessage: string): Response {
  return { errorResponse: { errorCode: StatusCode.NOT_FOUND, errorMessage } }
}
