// The `--otel-*` flags of `clove serve` and `clove kube-proxy`, and their conversion to tracing options.

import type { TracingOptions } from '../../server/telemetry/tracing.js'
import { flag, type ParsedFlags } from './table.js'
import { decimal, oneOf, SWITCH, TEXT } from './types.js'

export const tracingFlags = (serviceName: string) => ({
  'otel-provider': flag(oneOf(['none', 'otlphttp', 'otlpgrpc']), 'none', 'How to send OpenTelemetry traces'),
  'otel-endpoint': flag(
    TEXT,
    '',
    "The collector's `host:port` or URL; else the `OTEL_EXPORTER_OTLP_*` variables decide",
  ),
  'otel-insecure': flag(SWITCH, 'false', 'Reach `host:port` without TLS'),
  'otel-service-name': flag(TEXT, serviceName, 'The service name in traces'),
  'otel-sample-ratio': flag(
    decimal(1),
    '0.01',
    'The share of calls to trace, of those that bring no trace of their own',
  ),
  'otel-ignore-remote-sampling': flag(
    SWITCH,
    'false',
    "Apply that share to every call, whatever its caller's trace has decided",
  ),
})

export function tracingFromFlags({ values }: ParsedFlags<ReturnType<typeof tracingFlags>>): TracingOptions | undefined {
  const provider = values['otel-provider']
  if (provider === 'none') return undefined
  return {
    provider,
    endpoint: values['otel-endpoint'],
    insecure: values['otel-insecure'],
    serviceName: values['otel-service-name'],
    sampleRatio: values['otel-sample-ratio'],
    ignoreRemoteSampling: values['otel-ignore-remote-sampling'],
  }
}
