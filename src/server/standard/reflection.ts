import { codecOf, type Decoded, type Encodable } from '../../api/codec.js'
import { StatusCode } from '../../api/status.js'
import { quote } from '../../model/errors.js'
import type { GrpcReplies } from '../transport/handler.js'
import { type CatalogFile, serverCatalog } from './reflection-catalog.js'
import { REFLECTION_V1, type ReflectionRequest, type ReflectionResponse } from './reflection-protocol.js'
import type { ServingState } from './serving-state.js'

type Answer = Encodable<ReflectionResponse>

const requestCodec = codecOf(REFLECTION_V1.request)
const responseCodec = codecOf(REFLECTION_V1.response)

/** Answers each request in turn, in either version of the protocol. */
export async function* reflect(state: ServingState, requests: AsyncIterable<Uint8Array>): GrpcReplies {
  const iterator = requests[Symbol.asyncIterator]()
  const sent = new Set<CatalogFile>()
  let wake: ((nothing: undefined) => void) | undefined
  const unsubscribe = state.subscribe(() => state.stopped && wake?.(undefined))
  try {
    for (;;) {
      state.throwIfStopped()
      // Tools hold this stream open while they make other calls, so a stop must not wait for its next request.
      const next = await new Promise<IteratorResult<Uint8Array> | undefined>((resolve, reject) => {
        wake = resolve
        iterator.next().then(resolve, reject)
      })
      if (!next) continue
      if (next.done) return
      const request = requestCodec.decode(next.value)
      const originalRequest = request as Encodable<ReflectionRequest>
      yield [responseCodec.encode({ validHost: request.host, originalRequest, ...answer(request, sent) })]
    }
  } finally {
    unsubscribe()
  }
}

function answer(request: Decoded<ReflectionRequest>, sent: Set<CatalogFile>): Answer {
  const catalog = serverCatalog()
  switch (request.messageRequest) {
    case 'listServices':
      return { listServicesResponse: { service: catalog.services.map((name) => ({ name })) } }
    case 'fileByFilename': {
      const name = request.fileByFilename ?? ''
      const file = catalog.fileNamed.get(name)
      return file ? withImports(file, sent) : notFound(`unknown file ${quote(name)}`)
    }
    case 'fileContainingSymbol': {
      const symbol = request.fileContainingSymbol ?? ''
      const file = catalog.fileWithSymbol.get(symbol)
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

/** The file comes first. The protocol lets a stream leave out the imports that it has sent before. */
function withImports(file: CatalogFile, sent: Set<CatalogFile>): Answer {
  const files = [file, ...[...file.imports].filter((each) => !sent.has(each))]
  for (const each of files) sent.add(each)
  return { fileDescriptorResponse: { fileDescriptorProto: files.map(({ bytes }) => bytes) } }
}

function notFound(errorMessage: string): Answer {
  return { errorResponse: { errorCode: StatusCode.NOT_FOUND, errorMessage } }
}
