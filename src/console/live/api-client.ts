/** gRPC's status codes, as far as the console tells them apart. */
export const CODES = { notFound: 5, permissionDenied: 7, unavailable: 14, unauthenticated: 16 }

export class CallError extends Error {
  constructor(
    readonly code: number,
    message: string,
  ) {
    super(message)
  }
}

const lost = (): CallError => new CallError(CODES.unavailable, 'the server cannot be reached')

async function* linesOf({ body }: Response): AsyncGenerator<string> {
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
    throw lost()
  } finally {
    reader?.cancel().catch(() => {})
  }
  yield rest
}

/** The server's HTTP API, with one token's rights. The token is only ever in this object and in a header. */
export class Gateway {
  readonly #token: string

  constructor(token: string) {
    this.#token = token
  }

  async call<Reply>(route: string, request: object): Promise<Reply> {
    return (await this.post(route, request)).json().catch(() => Promise.reject(lost()))
  }

  async *stream<Reply>(route: string, request: object, signal?: AbortSignal): AsyncGenerator<Reply> {
    for await (const line of linesOf(await this.post(route, request, signal))) {
      if (line.trim() === '') continue
      const { result, error } = JSON.parse(line)
      if (error) throw new CallError(error.code, error.message)
      yield result
    }
  }

  private async post(route: string, request: object, signal?: AbortSignal): Promise<Response> {
    const headers = { authorization: `Bearer ${this.#token}`, 'content-type': 'application/json' }
    const options = { method: 'POST', headers, body: JSON.stringify(request), signal, redirect: 'error' } as const
    const response = await fetch(`../v1/${route}`, options).catch(() => Promise.reject(lost()))
    if (response.ok) return response
    const reply = await response
      .json()
      .catch(() => ({ code: CODES.unavailable, message: `the server answered with status ${response.status}` }))
    const { code, message } = reply.error ?? reply
    throw new CallError(code, message)
  }
}
