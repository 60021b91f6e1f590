import { failure } from '../../common/errors.js';
import { formatList, formatNames } from '../../common/format.js';
import type { Hooks } from '../../common/hooks.js';
import { formatByName } from '../../formats/input/detect-format.js';
import { realpath } from '../../storage/files.js';
import { join } from '../../storage/paths.js';
import { findUnlisted } from './file-lists.js';
import { Folders } from './folders.js';
import { findJsonSideFiles, isDescription, isStandardDescription } from './json-side-files.js';
import { refuseManagedTables, type StoredFile } from './managed-tables.js';
import { kindOfFile, type NameKind } from './names.js';
import { type Candidate, type Selection, walk } from './walk.js';

class FileChoice {
  readonly notes: string[] = [];
  readonly warnings: string[] = [];
  files: Candidate[];

  constructor(files: Candidate[]) {
    this.files = files;
  }

  leaveOut(some: readonly Candidate[], reason: string, messages = this.warnings): void {
    if (some.length === 0) return;
    const left = new Set(some);
    this.files = this.files.filter((file) => !left.has(file));
    messages.push(`Not read, as ${reason}: ${formatPaths(some)}.`);
  }

  leaveOutDescriptions(some: readonly Candidate[]): void {
    const isCertain = some.every(({ name }) => isStandardDescription(name));
    this.leaveOut(
      some,
      `they ${isCertain ? '' : 'seem to '}describe the table`,
      isCertain ? this.notes : this.warnings,
    );
  }
}

const formatPaths = (files: ReadonlyArray<{ path: string }>): string =>
  formatNames(files.map(({ path }) => ({ name: path })));

const mayBeTableData = (name: string): boolean =>
  formatByName(name) === 'parquet' || /\.(orc|avro)$|^[^.]+$/.test(name);

/** Such as `latest.parquet`, or all under `current/`, whose rows would be there twice. */
async function findRepeatedLinks(files: readonly Candidate[], root: string): Promise<Candidate[]> {
  const stateOf = ({ size, modifiedAt }: Candidate): string => `${size} ${modifiedAt}`;
  const counts = new Map<string, number>();
  for (const file of files) counts.set(stateOf(file), (counts.get(stateOf(file)) ?? 0) + 1);
  const realRoot = await realpath(root);
  const kept = new Map<string, Candidate>();
  const repeated: Candidate[] = [];
  for (const file of files.filter((each) => counts.get(stateOf(each)) !== 1)) {
    const real = await realpath(file.path);
    const other = kept.get(real);
    const isOriginal = real === join(realRoot, ...file.between, file.name);
    if (other) repeated.push(isOriginal ? other : file);
    if (!other || isOriginal) kept.set(real, file);
  }
  return repeated;
}

/** A file that a pattern matches may have any name, but for those that are known to hold no rows. */
async function choose(
  candidates: Candidate[],
  isMatched: boolean,
  selection: Selection,
  folders: Folders,
): Promise<FileChoice> {
  const kindOf = ({ name, isFolder }: Candidate): NameKind =>
    isFolder ? 'hidden' : kindOfFile(name, selection.asksForHidden(name), isMatched ? selection.ending : '');
  const kinds = new Map(candidates.map((file) => [file, kindOf(file)]));
  const ofKind = (...wanted: NameKind[]): Candidate[] =>
    candidates.filter((file) => wanted.includes(kinds.get(file) as NameKind));
  const stored = ofKind('table', 'unknown').map(({ path, name }) => ({ path, mayBeTableData: mayBeTableData(name) }));
  await refuseManagedTables(stored, folders);

  const choice = new FileChoice(candidates.filter((file) => kinds.get(file) !== 'marker'));
  // Some writers leave a part of no bytes for a task that had no rows.
  const empty = ofKind('table', 'unknown').filter(({ size }) => size === 0);
  choice.leaveOut(empty, 'they are empty', choice.notes);
  choice.leaveOut(ofKind('hidden'), 'their names begin with _ or .');
  choice.leaveOut(ofKind('side'), 'their names are those of side files', choice.notes);
  choice.leaveOut(ofKind('backup'), 'their names are those of backups or unfinished files');
  const unknown = ofKind('unknown').filter(({ size }) => size !== 0);
  if (!isMatched) choice.leaveOut(unknown, 'their names are not those of tables');
  choice.leaveOut(await findRepeatedLinks(choice.files, selection.root), 'they are links to files that are read');
  choice.leaveOutDescriptions(await findJsonSideFiles(choice.files));
  for (const { source, unlisted, writtenAt = Infinity } of await findUnlisted(choice.files, folders)) {
    const [older, newer] = [false, true].map((side) => unlisted.filter((file) => file.modifiedAt > writtenAt === side));
    choice.leaveOut(older, `${source} does not count them as part of the table`);
    if (newer.length > 0)
      choice.warnings.push(`Read, as they are newer than ${source}, which does not list them: ${formatPaths(newer)}.`);
  }
  return choice;
}

/** Nothing in the rows would tell a test set from a training set. */
function warnOfSplits(files: readonly Candidate[], { onWarning }: Hooks): void {
  const splitOf = ({ between, name }: Candidate): string | undefined =>
    [...between, name].map((each) => /^(train|test|validation)(-\d+-of-\d+.*|\.\w+)?$/.exec(each)?.[1]).find(Boolean);
  const splits = [...new Set(files.flatMap((file) => splitOf(file) ?? []))];
  if (splits.length > 1)
    onWarning?.(
      `The splits ${formatList(splits)} were read as one table. To read only one, give its files or its folder.`,
    );
}

/** The files of a folder or a pattern that hold the table's rows. Every other that could is named in a message. */
export async function chooseFiles(input: string, selection: Selection, hooks: Hooks): Promise<Candidate[]> {
  const folders = await Folders.under(selection.root, selection.prefix);
  const { matched, inside } = await walk(selection, folders);
  const direct = await choose(matched, true, selection, folders);
  // In `table/*`, a manifest alone is no reason to pass over the partitions.
  const isInFolders = inside.length > 0 && direct.files.every(({ name }) => isDescription(name));
  const choice = isInFolders ? await choose(inside, false, selection, folders) : direct;
  if (isInFolders) {
    direct.leaveOutDescriptions(direct.files);
    choice.notes.push(...direct.notes);
    choice.warnings.push(...direct.warnings);
  } else {
    const tables = inside.filter(({ isFolder, name }) => !isFolder && kindOfFile(name) === 'table');
    choice.leaveOut(tables, `${input} matches only their folders, and other files themselves`);
  }

  for (const note of choice.notes) hooks.onNote?.(note);
  for (const warning of choice.warnings) hooks.onWarning?.(warning);
  warnOfSplits(choice.files, hooks);
  if (choice.files.length > 0) return choice.files;
  if (!selection.matches([]) && matched.length + inside.length === 0)
    throw failure(`No file matches ${input}.`, 'Check the pattern.');
  throw failure(
    `${input} holds no table files.`,
    'Give a folder of Parquet, CSV, JSON or Arrow files, a pattern for them, or the files themselves.',
  );
}

/** Files that are named one by one are read whatever their names. But a shell may have made the list from a pattern. */
export async function checkNamedFiles(files: readonly StoredFile[]): Promise<void> {
  const folders = new Folders();
  await refuseManagedTables(files, folders);
  if (files.length < 2) return;
  const lists = await findUnlisted(files, folders);
  const mixed = lists.find(({ includesOthers, writtenAt }) => includesOthers && writtenAt === undefined);
  if (!mixed) return;
  throw failure(
    `${mixed.source} does not count ${formatPaths(mixed.unlisted)} as part of the table.`,
    'Give the folder, or the pattern in quotes, so that only the files of the table are read.',
  );
}
