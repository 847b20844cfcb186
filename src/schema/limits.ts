// Limits that bound the time, memory and stack that compiling a schema can take. docs/schema.md lists them for users.

export const MAX_SCHEMA_BYTES = 4 * 1024 * 1024

/** The deepest nesting of operators and parentheses in a permission, of type arguments, of partials, and of imports. */
export const MAX_NESTING = 250

/** The total text that expanding partials may copy. Without a limit, a few lines could expand to any size. */
export const MAX_SPLICED_CHARACTERS = MAX_SCHEMA_BYTES

/** The number of dependencies that the check of type annotations may visit. */
export const MAX_ANNOTATION_STEPS = 2_000_000
