import { isUtf8 } from 'node:buffer';

/** How Hive, Spark and pyarrow spell a null in a folder name. */
const NULL_NAME = '__HIVE_DEFAULT_PARTITION__';

/** The characters that Hive escapes, those that Windows forbids, and the space. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: control characters are among them
const UNSAFE = /[\x00-\x20\x7f"#%'*/:<=>?\\[\]^{|]|\.$/g;

const escapeCharacter = (character: string): string =>
  `%${character.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;

function escapeText(value: string | Uint8Array): string {
  if (typeof value === 'string' || isUtf8(value))
    return (typeof value === 'string' ? value : Buffer.from(value).toString()).replace(UNSAFE, escapeCharacter);
  return escapeText(Buffer.from(value).toString('latin1')).replace(/[\x80-\xff]/g, escapeCharacter);
}

/** `name=value`. It is always one folder, whatever the two hold, and null, the empty string and `NULL` stay apart. */
export function folderName(name: string, value: string | Uint8Array | null): string {
  // Readers pass over a folder that starts with a dot or an underscore, and DuckDB takes `NULL` for a null.
  const key = escapeText(name).replace(/^[._]/, escapeCharacter);
  const text =
    value === null
      ? NULL_NAME
      : escapeText(value).replace(/^(n(?=ull$)|_(?=_HIVE_DEFAULT_PARTITION__$))/i, escapeCharacter);
  return `${key}=${text}`;
}

function unescapeText(text: string): string {
  // A lone percent sign comes from a writer that escapes nothing.
  return text.replace(/(%[\da-f]{2})+/gi, (run) => {
    const bytes = Buffer.from(run.replaceAll('%', ''), 'hex');
    return isUtf8(bytes) ? bytes.toString() : run;
  });
}

/** The names and values in a path of folders. Folders of another form are passed over. */
export function parseFolders(folders: readonly string[]): Map<string, string | null> {
  const pairs = folders.map((folder) => /^([^=]+)=(.*)$/s.exec(folder)).filter((match) => match !== null);
  return new Map(
    pairs.map(([, name, value]) => [unescapeText(name), value === NULL_NAME ? null : unescapeText(value)]),
  );
}
