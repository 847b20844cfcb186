// Detects results that MySQL or MariaDB has cut short. The server reports that only in a warning, but it must fail the
// run, or sync would delete the relationships of the missing rows.

/** The warnings by which a server says that a result is incomplete, each with its remedy. */
const TRUNCATION_WARNINGS = new Map([
  [1260, 'raise `group_concat_max_len` in the DSN'],
  [1301, "raise the server's `max_allowed_packet`"],
  [1931, 'take out LIMIT ROWS EXAMINED, or raise `max_recursive_iterations` in the DSN'],
])

/**
 * Returns a function to call after each query, which throws if the result is incomplete. The server keeps only a
 * limited number of warnings. If it dropped some, the function also throws wherever one of them could matter: on
 * MariaDB, or for a query with GROUP_CONCAT.
 */
export async function createCompletenessCheck(
  queryRows: (sql: string) => Promise<unknown[][]>,
): Promise<(sql: string) => Promise<void>> {
  // The subquery clears old warnings, which MariaDB keeps until a statement reads a table.
  const [[version]] = await queryRows('SELECT version FROM (SELECT VERSION() AS version) server')
  const isMariaDb = /MariaDB/i.test(String(version))
  return async (sql) => {
    const count = Number((await queryRows('SHOW COUNT(*) WARNINGS'))[0][0])
    const warnings = count > 0 ? await queryRows('SHOW WARNINGS') : []
    for (const [, code, message] of warnings) {
      const remedy = TRUNCATION_WARNINGS.get(Number(code))
      if (remedy) throw new Error(`the result is incomplete (${message}); ${remedy}`)
    }
    if (count > warnings.length && (isMariaDb || /\bGROUP_CONCAT\b/i.test(sql)))
      throw new Error(
        `the result may be incomplete, as the server kept only ${warnings.length} of its ${count} warnings; run SHOW WARNINGS after the query, and fix their cause`,
      )
  }
}
