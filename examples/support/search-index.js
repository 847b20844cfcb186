// The in-memory search index that both RAG examples use, built on Orama.

import { create, insert, search } from '@orama/orama'

const STOP_WORDS = 'a an and are do does for how i in is it of on our the to was we what when which who'.split(' ')

/** Finds passages by the cosine similarity of their embeddings if there is a model, and otherwise by BM25. */
export class SearchIndex {
  #model
  #store
  #passages = new Map()

  constructor(model) {
    this.#model = model
  }

  /** With a model, a passage needs its `vector`. */
  add({ id, text, metadata, vector }) {
    this.#store ??= create({
      schema: { text: 'string', ...(vector && { vector: `vector[${vector.length}]` }) },
      components: { tokenizer: { stemming: true, stopWords: STOP_WORDS } },
    })
    insert(this.#store, { id, text, ...(vector && { vector }) })
    this.#passages.set(id, { id, text, metadata })
  }

  async search(query, limit) {
    if (!this.#store) return []
    const [value] = (await this.#model?.embed([query])) ?? []
    // Without a similarity of 0, Orama drops all but very close vectors.
    const searchOptions = value
      ? { mode: 'vector', vector: { value, property: 'vector' }, similarity: 0 }
      : { term: query }
    const { hits } = await search(this.#store, { ...searchOptions, limit })
    return hits.map(({ id, score }) => ({ ...this.#passages.get(id), score }))
  }
}
