import { execFile } from 'node:child_process'
import { createRequire } from 'node:module'
import { KEY } from './clove.js'
import { tempFolder } from './temp.js'

const BUF = createRequire(import.meta.url).resolve('@bufbuild/buf/bin/buf')

/** Runs `buf curl`, which learns the API only from server reflection. It is isolated from the user's own settings. */
export function bufCurl(endpoint) {
  const home = tempFolder()
  const env = { HOME: home, BUF_CACHE_DIR: home, BUF_CONFIG_DIR: home, BUF_DATA_DIR: home }
  const run = (path, flags) =>
    new Promise((resolve) => {
      const args = ['curl', '--protocol', 'grpc', '--http2-prior-knowledge', ...flags, `http://${endpoint}/${path}`]
      execFile(process.execPath, [BUF, ...args], { cwd: home, env }, (error, stdout, stderr) =>
        resolve({ failed: error !== null, stdout, stderr }),
      )
    })
  const send = (path, request = {}, key = KEY) =>
    run(path, ['--data', JSON.stringify(request), ...(key ? ['--header', `authorization: Bearer ${key}`] : [])])
  const outputOf = ({ failed, stdout, stderr }) => {
    if (failed) throw new Error(`buf curl failed: ${stderr}`)
    return stdout
  }
  return {
    list: async (...flags) =>
      outputOf(await run('', flags))
        .trim()
        .split('\n'),
    /** Every reply. buf prints indented JSON objects one after another. */
    call: async (path, request?, key?) =>
      outputOf(await send(path, request, key))
        .split(/^(?=\{)/m)
        .map((text) => JSON.parse(text)),
    failure: async (path, request?, key?) => JSON.parse((await send(path, request, key)).stderr),
  }
}
