// MySQL and MariaDB can cut a result short, and say so only in a warning. Such a result must fail the run.

/** The warnings by which a server says that a result is incomplete, each with its remedy. */
const INCOMPLETE = new Map([
  [1260, 'raise `group_concat_max_len` in the DSN'],
  [1301, "raise the server's `max_allowed_packet`"],
  [1931, 'take out LIMIT ROWS EXAMINED, or raise `max_recursive_iterations` in the DSN'],
])

/**
 * Gives the function to call after each query, which throws if the result is incomplete. If the server has dropped some
 * warnings, it also throws where one of those could matter: on MariaDB, or for a query with GROUP_CONCAT.
 */
export async function completenessCheck(
  rowsOf: (sql: string) => Promise<unknown[][]>,
): Promise<(sql: string) => Promise<void>> {
  // MariaDB keeps earlier warnings until a statement reads a table, as this one does.
  const [[version]] = await rowsOf('SELECT version FROM (SELECT VERSION() AS version) server')
  const canLoseRows = /MariaDB/i.test(String(version))
  return async (sql) => {
    const count = Number((await rowsOf('SHOW COUNT(*) WARNINGS'))[0][0])
    const warnings = count > 0 ? await rowsOf('SHOW WARNINGS') : []
    for (const [, code, message] of warnings) {
      const remedy = INCOMPLETE.get(Number(code))
      if (remedy) throw new Error(`the result is incomplete (${message}); ${remedy}`)
    }
    if (count > warnings.length && (canLoseRows || /\bGROUP_CONCAT\b/i.test(sql)))
      throw new Error(
        `the result may be incomplete, as the server kept only ${warnings.length} of its ${count} warnings; run SHOW WARNINGS after the query, and fix their cause`,
      )
  }
}
