// Exports an OpenTelemetry span for each API call and each datastore query. A span is created after its operation has
// ended, from the operation's duration. This module is imported only when tracing is on.

import { type Attributes, ROOT_CONTEXT, SpanKind, SpanStatusCode, type TextMapGetter } from '@opentelemetry/api'
import { setGlobalErrorHandler, W3CTraceContextPropagator } from '@opentelemetry/core'
import { resourceFromAttributes } from '@opentelemetry/resources'
import {
  BasicTracerProvider,
  BatchSpanProcessor,
  ParentBasedSampler,
  type SpanExporter,
  TraceIdRatioBasedSampler,
} from '@opentelemetry/sdk-trace-base'
import { StatusCode } from '../../api/status.js'
import { messageOf } from '../../model/errors.js'
import { VERSION } from '../../model/version.js'
import type { StoreTiming } from '../../store/wrappers/timing.js'
import type { CallObserver } from '../call-record.js'
import type { Logger } from '../logger.js'
import type { TransportCall } from '../transport/handler.js'

export interface TracingOptions {
  readonly provider: 'otlphttp' | 'otlpgrpc'
  /** `host:port` or a URL. If empty, the `OTEL_EXPORTER_OTLP_*` variables decide. */
  readonly endpoint: string
  readonly insecure: boolean
  readonly serviceName: string
  /** The fraction of calls to trace, among those that do not already belong to a trace. */
  readonly sampleRatio: number
  /** Applies the ratio to every call, and ignores the sampling decision in the caller's trace. */
  readonly ignoreRemoteSampling?: boolean
}

export interface TracedRequest {
  readonly name: string
  readonly carrier: Pick<TransportCall, 'header'>
  readonly attributes: Attributes
  readonly durationMs: number
  /** Set if the request failed because of the server, not the caller. It marks the span as an error. */
  readonly serverError?: string
}

export interface Tracing {
  readonly callObserver: CallObserver
  readonly queryObserver: (timing: StoreTiming) => void
  /** Records a span for a request that is not an API call, such as one through the Kubernetes proxy. */
  requestObserver(request: TracedRequest): void
  /** Sends the spans that are waiting. */
  close(): Promise<void>
}

const EXPORT_TIMEOUT_MS = 3000
const HEADER_GETTER: TextMapGetter<TracedRequest['carrier']> = {
  get: (call, name) => call.header(name),
  keys: () => [],
}
const SERVER_ERROR_CODES = [
  StatusCode.UNKNOWN,
  StatusCode.DEADLINE_EXCEEDED,
  StatusCode.UNIMPLEMENTED,
  StatusCode.INTERNAL,
  StatusCode.UNAVAILABLE,
]

export async function startTracing(options: TracingOptions, logger: Logger): Promise<Tracing> {
  const warn = (error: unknown): void => logger.warn({ cause: messageOf(error) }, 'traces could not be sent')
  setGlobalErrorHandler(warn)
  const byRatio = new TraceIdRatioBasedSampler(options.sampleRatio)
  const provider = new BasicTracerProvider({
    resource: resourceFromAttributes({ 'service.name': options.serviceName, 'service.version': VERSION }),
    sampler: options.ignoreRemoteSampling ? byRatio : new ParentBasedSampler({ root: byRatio }),
    spanProcessors: [new BatchSpanProcessor(await createExporter(options))],
  })
  const tracer = provider.getTracer('clovedb', VERSION)
  const propagator = new W3CTraceContextPropagator()

  function requestObserver({ name, carrier, attributes, durationMs, serverError }: TracedRequest): void {
    const endTime = Date.now()
    const parent = propagator.extract(ROOT_CONTEXT, carrier, HEADER_GETTER)
    const span = tracer.startSpan(name, { kind: SpanKind.SERVER, startTime: endTime - durationMs, attributes }, parent)
    if (serverError) span.setStatus({ code: SpanStatusCode.ERROR, message: serverError })
    span.end(endTime)
  }

  const callObserver: CallObserver = ({ call, method, requestId, code, durationMs }) => {
    const attributes = {
      'rpc.system': 'grpc',
      'rpc.service': method.info.service.typeName,
      'rpc.method': method.info.name,
      'rpc.grpc.status_code': code,
      'request.id': requestId,
    }
    const serverError = SERVER_ERROR_CODES.includes(code) ? StatusCode[code] : undefined
    requestObserver({ name: method.path.slice(1), carrier: call, attributes, durationMs, serverError })
  }
  // One transaction or query can serve several calls, so these spans have no parent.
  const queryObserver = ({ operation, seconds, rows, failed }: StoreTiming): void => {
    const endTime = Date.now()
    const attributes = { 'db.operation.name': operation, 'db.response.returned_rows': rows }
    const span = tracer.startSpan(
      `datastore ${operation}`,
      { kind: SpanKind.CLIENT, startTime: endTime - seconds * 1000, attributes },
      ROOT_CONTEXT,
    )
    if (failed) span.setStatus({ code: SpanStatusCode.ERROR })
    span.end(endTime)
  }
  return { callObserver, queryObserver, requestObserver, close: () => provider.shutdown().catch(warn) }
}

async function createExporter({ provider, endpoint, insecure }: TracingOptions): Promise<SpanExporter> {
  const urlFromHost = `${insecure ? 'http' : 'https'}://${endpoint}${provider === 'otlphttp' ? '/v1/traces' : ''}`
  const url = endpoint === '' ? undefined : endpoint.includes('://') ? endpoint : urlFromHost
  const { OTLPTraceExporter } =
    provider === 'otlphttp'
      ? await import('@opentelemetry/exporter-trace-otlp-proto')
      : await import('@opentelemetry/exporter-trace-otlp-grpc')
  return new OTLPTraceExporter({ url, timeoutMillis: EXPORT_TIMEOUT_MS })
}
