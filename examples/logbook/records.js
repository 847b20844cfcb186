// Stores entries and answers in SQLite. The search indexes are in memory, and are rebuilt from SQLite at each start.

import Database from 'libsql'
import { SearchIndex } from '../support/search-index.js'

const CHUNK_CHARACTERS = 400
const CHUNK_STEP = 360

export function splitIntoChunks({ id, content, metadata, farmId, userId, timestamp }) {
  const characters = [...content]
  const count = Math.max(1, Math.ceil((characters.length - CHUNK_CHARACTERS) / CHUNK_STEP) + 1)
  return Array.from({ length: count }, (_, chunkIndex) => {
    const text = characters.slice(chunkIndex * CHUNK_STEP, chunkIndex * CHUNK_STEP + CHUNK_CHARACTERS).join('')
    // The caller's metadata comes first, so it cannot replace the id that access is checked on.
    const chunkMetadata = { ...metadata, farmId, userId, text, timestamp, chunkIndex, originalId: id }
    return { id: `${id}-chunk-${chunkIndex}`, text, metadata: chunkMetadata }
  })
}

export async function openRecords(path, model) {
  const sql = new Database(path)
  sql.exec('CREATE TABLE IF NOT EXISTS records (id TEXT PRIMARY KEY, json TEXT NOT NULL)')
  const save = (record) =>
    sql.prepare('INSERT OR REPLACE INTO records VALUES (?, ?)').run(record.id, JSON.stringify(record))
  // One index for each farm, so that not even a score depends on another tenant's text.
  const indexes = new Map()
  let lastIdMs = 0

  async function withVectors(entry) {
    if (!model || entry.embeddedBy === model.embeddingModel) return entry
    const vectors = await model.embed(splitIntoChunks(entry).map(({ text }) => text))
    return { ...entry, vectors, embeddedBy: model.embeddingModel }
  }

  function index(entry) {
    if (!indexes.has(entry.farmId)) indexes.set(entry.farmId, new SearchIndex(model))
    for (const [at, chunk] of splitIntoChunks(entry).entries())
      indexes.get(entry.farmId).add({ ...chunk, vector: model && entry.vectors[at] })
  }

  for (const { id, json } of sql.prepare('SELECT id, json FROM records').all()) {
    lastIdMs = Math.max(lastIdMs, Number(id.split('-')[1]))
    if (!id.startsWith('harvest-')) continue
    const stored = JSON.parse(json)
    const entry = await withVectors(stored)
    if (entry !== stored) save(entry)
    index(entry)
  }

  return {
    /** Returns a unique id of the form `KIND-MILLISECONDS`. */
    newId(kind) {
      lastIdMs = Math.max(lastIdMs + 1, Date.now())
      return `${kind}-${lastIdMs}`
    },
    async addEntry(newEntry) {
      const entry = await withVectors(newEntry)
      save(entry)
      index(entry)
    },
    addAnswer: save,
    find: (id) => JSON.parse(sql.prepare('SELECT json FROM records WHERE id = ?').get(id)?.json ?? 'null'),
    search: (farmId, query, limit) => indexes.get(farmId)?.search(query, limit) ?? [],
    close: () => sql.close(),
  }
}
