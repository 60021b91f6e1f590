import { realpath, stat } from '../../storage/files.js';
import { capabilitiesOf, childPath, isLocal, withoutLastSlash } from '../../storage/paths.js';
import type { Folders } from './folders.js';
import { kindOfFolder } from './names.js';

/** A file, or a hidden folder that was not entered. */
export interface Candidate {
  path: string;
  between: string[];
  name: string;
  isFolder: boolean;
  size: number;
  modifiedAt: number;
  version: string;
}

/** What a folder or a pattern asks for. Paths are lists of names, from `root`. */
export interface Selection {
  root: string;
  matches(names: readonly string[]): boolean;
  mayHoldMatches(names: readonly string[]): boolean;
  asksForHidden(name: string): boolean;
  /** What comes before the first wildcard, after `root`. */
  prefix: string;
  /** What follows the last wildcard, such as `.csv`. */
  ending: string;
}

/** By code point, except that numbers go by value, so that `bucket=10` follows `bucket=9`. */
const sortKey = (path: string): string =>
  `${path.replaceAll('/', '\0').replace(/\d+/g, (digits) => digits.padStart(24, '0'))}\0${path}`;

export function inOrder<Item>(items: readonly Item[], pathOf: (item: Item) => string): Item[] {
  const keyed = items.map((item) => ({ item, key: sortKey(pathOf(item)) }));
  return keyed.sort((a, b) => (a.key < b.key ? -1 : 1)).map(({ item }) => item);
}

export const selectFolder = (folder: string): Selection => ({
  root: capabilitiesOf(folder).hasFolders ? folder : withoutLastSlash(folder),
  matches: (names) => names.length === 0,
  mayHoldMatches: () => true,
  asksForHidden: () => false,
  prefix: '',
  ending: '',
});

/** Undefined if the text is no pattern. */
export async function selectPattern(pattern: string): Promise<Selection | undefined> {
  const { default: picomatch } = await import('picomatch');
  const all = withoutLastSlash(pattern).split('/');
  const rootAt = (count: number): string => all.slice(0, count).join('/') || (pattern.startsWith('/') ? '/' : '.');
  const isGlob = (step: string): boolean => picomatch.scan(step).isGlob || step.includes('{');
  let fixed = 0;
  // A folder such as `export (1)` is not a pattern if it exists.
  while (fixed < all.length && (!isGlob(all[fixed]) || (await stat(rootAt(fixed + 1))))) fixed++;
  if (fixed === all.length) return undefined;

  const steps = all.slice(fixed).filter((step) => step !== '' && step !== '.');
  const matcher = (glob: string): ((path: string) => boolean) => picomatch(glob, { dot: true, posix: true });
  const [whole, each] = [matcher(steps.join('/')), steps.map(matcher)];
  // From a step that can span folders on, any folder may hold a match.
  const open = steps.findIndex((step) => /\*\*|\{[^}]*$|\([^)]*$/.test(step));
  return {
    root: rootAt(fixed),
    matches: (names) => names.length > 0 && whole(names.join('/')),
    mayHoldMatches: (names) =>
      names.every((name, depth) => (open >= 0 && depth >= open) || (depth < steps.length - 1 && each[depth](name))),
    asksForHidden: (name) => steps.some((step, depth) => /^[._]/.test(step) && each[depth](name)),
    prefix: steps[0].includes('|') ? '' : steps[0].replace(/[*?[\]{}()!+@\\"].*/s, ''),
    ending: steps[steps.length - 1].replace(/.*[*?\]})]/s, ''),
  };
}

/** The files that match, and the other files of the folders that match. */
export async function walk(
  { root, matches, mayHoldMatches, asksForHidden }: Selection,
  folders: Folders,
): Promise<{ matched: Candidate[]; inside: Candidate[] }> {
  const matched: Candidate[] = [];
  const inside: Candidate[] = [];
  async function visit(folder: string, between: string[], isInside: boolean, above: readonly string[]): Promise<void> {
    const real = isLocal(folder) ? await realpath(folder) : folder;
    if (above.includes(real)) return;
    for (const name of inOrder(await folders.listCandidates(folder), String)) {
      const names = [...between, name];
      const isMatch = matches(names);
      if (!isMatch && !isInside && !mayHoldMatches(names)) continue;
      const hiding = asksForHidden(name) ? undefined : kindOfFolder(name);
      if (hiding === 'marker') continue;
      const path = childPath(folder, name);
      for (const { kind, ...entry } of await folders.describe(path)) {
        const candidate = { path, between, name, isFolder: kind === 'folder', ...entry };
        if (kind === 'folder' && !hiding) await visit(path, names, isInside || isMatch, [...above, real]);
        else if (kind === 'folder' ? !isInside && !isMatch : isMatch) matched.push(candidate);
        else if (isInside || isMatch) inside.push(candidate);
      }
    }
  }
  await visit(root, [], matches([]), []);
  // Only names such as `1` and `01` make this order differ from the walk's. Stored buckets depend on both.
  const byPath = (found: Candidate[]): Candidate[] =>
    inOrder(found, ({ between, name }) => [...between, name].join('/'));
  return { matched: byPath(matched), inside: capabilitiesOf(root).hasFolders ? inside : byPath(inside) };
}
