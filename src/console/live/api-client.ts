// The live console's client for the server's HTTP API, with unary and streaming calls.

/** The gRPC status codes that the console handles specially. */
export const GRPC_CODES = {
  notFound: 5,
  permissionDenied: 7,
  resourceExhausted: 8,
  unavailable: 14,
  unauthenticated: 16,
}

/** A failed API call, with its gRPC status code. A network error has the code `unavailable`. */
export class ApiError extends Error {
  constructor(
    readonly code: number,
    message: string,
  ) {
    super(message)
  }
}

const unreachableError = (): ApiError => new ApiError(GRPC_CODES.unavailable, 'the server cannot be reached')

async function* readLines({ body }: Response): AsyncGenerator<string> {
  const reader = body?.pipeThrough(new TextDecoderStream()).getReader()
  let rest = ''
  try {
    for (let read = await reader?.read(); read && !read.done; read = await reader?.read()) {
      const [first, ...others] = read.value.split('\n')
      const lines = [rest + first, ...others]
      rest = lines.pop() ?? ''
      yield* lines
    }
  } catch {
    throw unreachableError()
  } finally {
    reader?.cancel().catch(() => {})
  }
  yield rest
}

/**
 * Calls the HTTP API with one bearer token. The token is held only in this object, and is sent only in the
 * `authorization` header, so it never reaches a URL or browser storage.
 */
export class ApiClient {
  readonly #token: string

  constructor(token: string) {
    this.#token = token
  }

  /** `route` is the path after `/v1/`, such as `schema/read`. */
  async call<Reply>(route: string, request: object): Promise<Reply> {
    return (await this.post(route, request)).json().catch(() => Promise.reject(unreachableError()))
  }

  async *stream<Reply>(route: string, request: object, signal?: AbortSignal): AsyncGenerator<Reply> {
    for await (const line of readLines(await this.post(route, request, signal))) {
      if (line.trim() === '') continue
      const { result, error } = JSON.parse(line)
      if (error) throw new ApiError(error.code, error.message)
      yield result
    }
  }

  private async post(route: string, request: object, signal?: AbortSignal): Promise<Response> {
    const headers = { authorization: `Bearer ${this.#token}`, 'content-type': 'application/json' }
    const options = { method: 'POST', headers, body: JSON.stringify(request), signal, redirect: 'error' } as const
    const response = await fetch(`../v1/${route}`, options).catch(() => Promise.reject(unreachableError()))
    if (response.ok) return response
    const reply = await response
      .json()
      .catch(() => ({ code: GRPC_CODES.unavailable, message: `the server answered with status ${response.status}` }))
    const { code, message } = reply.error ?? reply
    throw new ApiError(code, message)
  }
}
