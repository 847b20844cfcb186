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
import type { GrpcCall } from '../transport/handler.js'
import type { Logger } from '../logger.js'

export interface TracingOptions {
  readonly provider: 'otlphttp' | 'otlpgrpc'
  /** `host:port` or a URL. If empty, the `OTEL_EXPORTER_OTLP_*` variables decide. */
  readonly endpoint: string
  readonly insecure: boolean
  readonly serviceName: string
  /** For calls that do not belong to a trace already. */
  readonly sampleRatio: number
  /** Applies the ratio to every call, whatever its caller's trace has decided. */
  readonly ignoreRemoteSampling?: boolean
}

export interface TracedRequest {
  readonly name: string
  readonly carrier: Pick<GrpcCall, 'header'>
  readonly attributes: Attributes
  readonly durationMs: number
  /** Set if the server was at fault. */
  readonly fault?: string
}

export interface Tracing {
  readonly observer: CallObserver
  readonly queryObserver: (timing: StoreTiming) => void
  /** For a request that is not a call of the API. */
  requestObserver(request: TracedRequest): void
  /** Sends the spans that are waiting. */
  close(): Promise<void>
}

const EXPORT_TIMEOUT_MS = 3000
const HEADERS: TextMapGetter<TracedRequest['carrier']> = { get: (call, name) => call.header(name), keys: () => [] }
const SERVER_FAULTS = [
  StatusCode.UNKNOWN,
  StatusCode.DEADLINE_EXCEEDED,
  StatusCode.UNIMPLEMENTED,
  StatusCode.INTERNAL,
  StatusCode.UNAVAILABLE,
]

/** One OpenTelemetry span for each call, and for each query of the store. This module is loaded only when tracing is on. */
export async function startTracing(options: TracingOptions, logger: Logger): Promise<Tracing> {
  const warn = (error: unknown): void => logger.warn({ cause: messageOf(error) }, 'traces could not be sent')
  setGlobalErrorHandler(warn)
  const byRatio = new TraceIdRatioBasedSampler(options.sampleRatio)
  const provider = new BasicTracerProvider({
    resource: resourceFromAttributes({ 'service.name': options.serviceName, 'service.version': VERSION }),
    sampler: options.ignoreRemoteSampling ? byRatio : new ParentBasedSampler({ root: byRatio }),
    spanProcessors: [new BatchSpanProcessor(await exporterFor(options))],
  })
  const tracer = provider.getTracer('clovedb', VERSION)
  const propagator = new W3CTraceContextPropagator()

  function requestObserver({ name, carrier, attributes, durationMs, fault }: TracedRequest): void {
    const endTime = Date.now()
    const parent = propagator.extract(ROOT_CONTEXT, carrier, HEADERS)
    const span = tracer.startSpan(name, { kind: SpanKind.SERVER, startTime: endTime - durationMs, attributes }, parent)
    if (fault) span.setStatus({ code: SpanStatusCode.ERROR, message: fault })
    span.end(endTime)
  }

  const observer: CallObserver = ({ call, method, requestId, code, durationMs }) => {
    const attributes = {
      'rpc.system': 'grpc',
      'rpc.service': method.info.service.typeName,
      'rpc.method': method.info.name,
      'rpc.grpc.status_code': code,
      'request.id': requestId,
    }
    const fault = SERVER_FAULTS.includes(code) ? StatusCode[code] : undefined
    requestObserver({ name: method.path.slice(1), carrier: call, attributes, durationMs, fault })
  }
  // Calls share transactions and queries, so these spans have no parent.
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
  return { observer, queryObserver, requestObserver, close: () => provider.shutdown().catch(warn) }
}

async function exporterFor({ provider, endpoint, insecure }: TracingOptions): Promise<SpanExporter> {
  const bare = `${insecure ? 'http' : 'https'}://${endpoint}${provider === 'otlphttp' ? '/v1/traces' : ''}`
  const url = endpoint === '' ? undefined : endpoint.includes('://') ? endpoint : bare
  const { OTLPTraceExporter } =
    provider === 'otlphttp'
      ? await import('@opentelemetry/exporter-trace-otlp-proto')
      : await import('@opentelemetry/exporter-trace-otlp-grpc')
  return new OTLPTraceExporter({ url, timeoutMillis: EXPORT_TIMEOUT_MS })
}
