// Signs, once the files have been opened, that they are not the parts of one table.

import { failure } from '../../common/errors.js';
import { formatNames } from '../../common/format.js';
import type { Hooks } from '../../common/hooks.js';
import { keepSourceText } from '../../formats/csv/source-text.js';
import type { InputFormat } from '../../formats/input/input-file.js';
import type { FileMeta } from '../../formats/parquet/file-meta.js';
import { basename, dirname } from '../../storage/paths.js';
import { type Column, nameOf } from '../../table/columns.js';
import { isDescription } from './json-side-files.js';
import { kindOfFile } from './names.js';

interface OpenedFile {
  name: string;
  format: InputFormat;
  keys: ReadonlyMap<string, string | null>;
  part: FileMeta;
  /** The folder or pattern in which it was found, unless it was named itself. */
  foundIn?: string;
}

const NARROW_IT = 'Give a pattern in quotes that matches only the files of the table, or name those files.';
/** What file managers, browsers and DuckDB add to the name of a copy. */
const COPY_MARK = /^(Copy of |tmp_)|([ _-]+(copy|backup|bak|old)( \d+)?)?( ?\(\d+\))?$/gi;
const EXTENSIONS = /\.[a-z]+(\.(gz|gzip|zst|zstd))?$/i;
const ICEBERG_DATA = /^\d{5}-\d+-[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}(-\d+)*(-deletes)?\.parquet$/;

const extensionsOf = ({ name }: OpenedFile): string | undefined => EXTENSIONS.exec(basename(name))?.[0];

const isSideFile = ({ name }: OpenedFile): boolean =>
  isDescription(basename(name)) || ['marker', 'side', 'backup'].includes(kindOfFile(basename(name)));

const wereFoundTogether = (a: OpenedFile, b: OpenedFile): boolean => a.foundIn !== undefined && a.foundIn === b.foundIn;

function report(pair: readonly OpenedFile[], isCertain: boolean, problem: string, { onWarning }: Hooks): void {
  const message = `${pair[0].name} and ${pair[1].name} ${problem}.`;
  const headerless = pair.every(({ format }) => format === 'csv') ? ' If they have no header, give --headerless.' : '';
  if (isCertain) throw failure(message, NARROW_IT + headerless);
  onWarning?.(`${message} Both were read.`);
}

function checkCopies(files: readonly OpenedFile[], hooks: Hooks): void {
  const seen = new Map<string, OpenedFile>();
  for (const file of files) {
    const stem = basename(file.name).replace(EXTENSIONS, '');
    const key = JSON.stringify([stem.replace(COPY_MARK, ''), [...file.keys], file.part.rows]);
    const first = seen.get(key) ?? file;
    seen.set(key, first);
    if (first === file || file.part.rows === 0) continue;
    const isSameFolder = dirname(first.name) === dirname(file.name);
    const isCopied = isSameFolder && first.part.size === file.part.size;
    if (!isCopied && extensionsOf(first) === extensionsOf(file)) continue;
    const isCertain = isSameFolder && first.format !== file.format && wereFoundTogether(first, file);
    report([first, file], isCertain, 'seem to be one table twice, by their names and numbers of rows', hooks);
    return;
  }
}

/** A table may gain or lose columns from file to file, but not most of them. */
function checkColumns(files: readonly OpenedFile[], hooks: Hooks): void {
  const schemas = new Set<FileMeta['schema']>();
  const known = new Set<string>();
  const filled = files.filter(({ part }) => part.rows > 0);
  for (const file of filled) {
    if (schemas.has(file.part.schema)) continue;
    schemas.add(file.part.schema);
    const names = keepSourceText(file.part, []).schema.columns.map((column) => nameOf(column).toLowerCase());
    // A column that other files have in their folder names is for `addFolderColumns` to judge.
    if (names.some((name) => file.keys.has(name))) continue;
    const shared = names.filter((name) => known.has(name)).length;
    const fewest = Math.min(names.length, known.size);
    if (fewest > 0 && (shared === 0 || (shared <= fewest / 2 && file.foundIn !== undefined))) {
      const problem = `have ${shared === 0 ? 'no column' : 'few columns'} in common`;
      const pair = [filled[0], file];
      report(pair, shared === 0 && (wereFoundTogether(filled[0], file) || pair.some(isSideFile)), problem, hooks);
      return;
    }
    for (const name of names) known.add(name);
  }
}

/** By default pandas writes JSON as one object of columns, each of which maps the index to the values. */
function checkJsonOfColumns(files: readonly OpenedFile[], { onWarning }: Hooks): void {
  const isByIndex = ({ node }: Column): boolean =>
    node.children.length > 0 && node.children.every(({ name }) => /^\d+$/.test(name));
  const found = files.find(
    ({ format, part }) => format === 'json' && part.rows === 1 && part.schema.columns.every(isByIndex),
  );
  if (found)
    onWarning?.(`${found.name} is one JSON object, so it is one row. In pandas, write it with orient="records".`);
}

export function compareFiles(files: readonly OpenedFile[], hooks: Hooks): void {
  checkJsonOfColumns(files, hooks);
  checkCopies(files, hooks);
  checkColumns(files, hooks);
  const named = files.filter(({ foundIn }) => foundIn === undefined);
  const sideFiles = named.filter(isSideFile);
  if (sideFiles.length > 0 && sideFiles.length < named.length)
    hooks.onWarning?.(
      `Read as rows, though their names are those of side files or backups: ${formatNames(sideFiles)}. To leave them out, give the folder, or the pattern in quotes.`,
    );
  const found = files.filter(({ foundIn }) => foundIn !== undefined);
  const odd = found.findIndex(
    (file, at) => at > 0 && file.foundIn === found[at - 1].foundIn && file.format !== found[at - 1].format,
  );
  if (odd > 0)
    hooks.onWarning?.(
      `${found[odd].foundIn} has files of several formats, such as ${found[odd - 1].name} and ${found[odd].name}. All were read as one table. If some are copies, give a pattern for the others.`,
    );
  const outputs = found.filter(({ part }) => part.stampText);
  if (outputs.length > 0 && outputs.length < found.length)
    hooks.onWarning?.(
      `Read as rows, though bucketline wrote them and not the files beside them: ${formatNames(outputs)}. If they are earlier outputs, give a pattern for the others.`,
    );
  const iceberg = files.filter(({ name }) => ICEBERG_DATA.test(basename(name)));
  if (iceberg.length > 1)
    hooks.onWarning?.(
      `${formatNames(iceberg, 1)} are named like the data files of an Iceberg table. If they are, they may hold rows that were deleted: export the table to Parquet, and give that.`,
    );
}
