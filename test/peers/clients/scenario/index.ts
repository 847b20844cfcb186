import { QUERY_STEPS } from './queries.js'
import { SCHEMA_STEPS } from './schema.js'
import { STREAM_STEPS } from './streams.js'
import { TRANSPORT_STEPS } from './transport.js'
import { WRITE_STEPS } from './writes.js'

/** Later steps rely on what earlier ones wrote. */
export const SCENARIO = [...SCHEMA_STEPS, ...QUERY_STEPS, ...WRITE_STEPS, ...STREAM_STEPS, ...TRANSPORT_STEPS]

/** A step's `only` names one client, or `gRPC` for all but the gateway. */
export const stepsFor = (client) =>
  SCENARIO.filter(({ only }) => !only || only === client || (only === 'gRPC' && client !== 'HTTP'))
