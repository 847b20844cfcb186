// Makes text from a server or a file safe to print on a terminal.

/**
 * Escapes, as `\uXXXX`, each character that could control a terminal or start a line. Inside a JSON string, the meaning
 * stays the same.
 */
export function escapeControlCharacters(text: string): string {
  const escapeCodeUnit = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`
  return text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (character) => character.split('').map(escapeCodeUnit).join(''))
}
