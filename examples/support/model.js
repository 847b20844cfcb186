// A small client for an OpenAI-compatible API, which the examples use if OPENAI_BASE_URL is set.

const EMBEDDING_BATCH = 64
const TIMEOUT_MS = 60_000

/** A failed call to the model. Its message contains neither the address nor the key. */
export class ModelError extends Error {}

export const NO_MODEL_NOTICE =
  'No model is configured (OPENAI_BASE_URL), so search is by BM25 and answers quote the passages.'

export function modelFromEnv(env) {
  const { OPENAI_BASE_URL: address, OPENAI_API_KEY: key } = env
  // A key without an address is ignored, because the key is often set for other programs.
  if (!address) return undefined
  const chatModel = env.OPENAI_MODEL || 'gpt-4o-mini'
  const embeddingModel = env.OPENAI_EMBEDDING_MODEL || 'text-embedding-3-small'

  async function post(path, body) {
    try {
      const reply = await fetch(`${address.replace(/\/+$/, '')}/${path}`, {
        method: 'POST',
        headers: { 'content-type': 'application/json', ...(key && { authorization: `Bearer ${key}` }) },
        body: JSON.stringify(body),
        signal: AbortSignal.timeout(TIMEOUT_MS),
      })
      if (reply.ok) return await reply.json()
      throw new ModelError(`the model's /${path} answered with status ${reply.status}`)
    } catch (error) {
      // Other messages may quote the address or the key.
      throw error instanceof ModelError ? error : new ModelError(`the model's /${path} failed: ${error.name}`)
    }
  }

  return {
    embeddingModel,
    notice: `Using ${embeddingModel} for search and ${chatModel} for answers.`,

    async embed(texts) {
      const vectors = []
      for (let at = 0; at < texts.length; at += EMBEDDING_BATCH) {
        const input = texts.slice(at, at + EMBEDDING_BATCH)
        const { data } = await post('embeddings', { model: embeddingModel, input })
        if (data?.length !== input.length) throw new ModelError('the model did not give a vector for each text')
        vectors.push(...data.toSorted((a, b) => a.index - b.index).map(({ embedding }) => embedding))
      }
      return vectors
    },

    async chat(messages) {
      const text = (await post('chat/completions', { model: chatModel, messages })).choices?.[0]?.message?.content
      if (typeof text !== 'string') throw new ModelError('the model gave no text')
      return text
    },
  }
}

/** Answers a question using only the `{ id, text }` passages. Without a model, it quotes them. */
export function answerFromPassages(model, question, passages, history = []) {
  const quoted = passages.map(({ id, text }) => `[${id}] ${text}`).join('\n')
  if (!model) return `No model is configured; these are the best passages.\n${quoted}`
  return model.chat([
    { role: 'system', content: 'Answer from the passages alone, and cite their ids. Say so if they do not tell.' },
    ...history,
    { role: 'user', content: `Passages:\n${quoted}\n\nQuestion: ${question}` },
  ])
}
