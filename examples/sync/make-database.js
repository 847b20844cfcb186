// Creates ./app.db, the SQLite database that app.yaml reads.

import { existsSync } from 'node:fs'
import Database from 'libsql'

if (existsSync('app.db')) {
  console.error('app.db is here already, and is left as it is. Delete it to start again.')
  process.exit(1)
}

new Database('app.db').exec(`
  CREATE TABLE teams (name TEXT);
  CREATE TABLE users (id INTEGER PRIMARY KEY, email TEXT, team TEXT);
  CREATE TABLE shares (project TEXT, team TEXT, level TEXT);
  INSERT INTO teams VALUES ('design'), ('ops');
  INSERT INTO users VALUES (1, 'ann@example.com', 'design'), (2, 'bob@example.com', 'ops');
  INSERT INTO shares VALUES ('site', 'design', 'editor'), ('site', 'ops', 'viewer')`)
