// Finds the names of columns in SQL without parsing it. A name inside a string or a comment counts too.

const WORD = String.raw`[\p{L}\p{N}_]`;

export function namePattern(name: string): string {
  const written = name.replaceAll('"', '""').replace(/[$()*+.?[\\\]^{|}]/g, '\\$&');
  return `"?(?<!${WORD})${written}(?!${WORD})"?`;
}

export const namesColumn = (sql: string, name: string): boolean => new RegExp(namePattern(name), 'iu').test(sql);

/** `COLUMNS(…)` can stand for any of them. */
export const mayReadColumn = (sql: string, name: string): boolean =>
  namesColumn(sql, name) || /\bcolumns\s*\(/i.test(sql);
