export const shellQuoted = (word: string): string => `'${word.replaceAll("'", `'\\''`)}'`;

export const shellWord = (word: string): string => (/^[\w@%+=:,./-]+$/.test(word) ? word : shellQuoted(word));
