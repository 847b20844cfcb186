// `clove schema read`, `write` and `copy`, the schema commands that call a server. Empty text is never written, because
// it would erase the schema.

import { Channel } from '../../client/remote/channel.js'
import { readImport } from '../../files/schema-file.js'
import { fileError } from '../../model/decode-text.js'
import { parsePrefix } from '../../schema/prefix.js'
import type { Invocation } from '../command/client-command.js'
import { formatReplyJson, withChannel } from '../connection/calls.js'
import { resolveConnection } from '../connection/resolve.js'
import { print } from '../terminal/output.js'
import type { READ_SCHEMA_FLAGS, WRITE_SCHEMA_FLAGS } from './flags.js'
import { printSchema, readSchemaInput } from './input-output.js'
import { prepareSchemaText, resolvePrefix } from './prepare-write.js'

export async function runRead(invocation: Invocation<typeof READ_SCHEMA_FLAGS>): Promise<void> {
  const reply = await withChannel(invocation, (channel) => channel.unary('ReadSchema', {}))
  await (invocation.flags.values.json ? print(formatReplyJson('ReadSchema', reply)) : printSchema(reply.schemaText))
}

export async function runWrite(invocation: Invocation<typeof WRITE_SCHEMA_FLAGS>): Promise<void> {
  const source = await readSchemaInput(invocation.operands[0])
  if (source.text.trim() === '') throw fileError(source.name, 'it is empty, and writing it would erase the schema')
  await withChannel(invocation, async (channel) =>
    write(invocation, channel, prepareSchemaText(source, await resolvePrefix(invocation, channel), readImport)),
  )
}

export async function runCopy(invocation: Invocation<typeof WRITE_SCHEMA_FLAGS>): Promise<void> {
  const [from, to] = invocation.operands
  const prefix = parsePrefix(invocation.flags.values['schema-definition-prefix'])
  const servers = [await resolveConnection(invocation, from), await resolveConnection(invocation, to)]
  const [source, destination] = servers.map((server) => new Channel(server))
  try {
    const { schemaText: text } = await source.unary('ReadSchema', {})
    if (text.trim() === '') throw fileError(from, 'its schema is empty, and copying it would erase the other')
    await write(invocation, destination, prepareSchemaText({ name: from, text }, prefix))
  } finally {
    source.close()
    destination.close()
  }
}

async function write(
  { flags }: Invocation<typeof WRITE_SCHEMA_FLAGS>,
  channel: Channel,
  schema: string,
): Promise<void> {
  const reply = await channel.unary('WriteSchema', { schema })
  if (flags.values.json) await print(formatReplyJson('WriteSchema', reply))
}
