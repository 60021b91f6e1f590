import { existsSync, readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import type { FileTree } from './file-tree.js';

/** The nearest `name` in a folder or one above it. */
export function findAbove(folder: string, name: string): string | undefined {
  if (existsSync(join(folder, name))) return join(folder, name);
  return dirname(folder) === folder ? undefined : findAbove(dirname(folder), name);
}

export function dependenciesOf(folder: string): string[] {
  const { dependencies, optionalDependencies, peerDependencies } = JSON.parse(
    readFileSync(join(folder, 'package.json'), 'utf8'),
  );
  return Object.keys({ ...dependencies, ...optionalDependencies, ...peerDependencies });
}

/** Adds the installed packages that these names mean in `folder`, and all that they depend on. */
export function addPackages(
  tree: FileTree,
  folder: string,
  names: readonly string[],
  isWanted: (path: string) => boolean = () => true,
): void {
  const seen = new Set<string>();
  function visit(from: string, name: string): void {
    const manifest = findAbove(from, join('node_modules', name, 'package.json'));
    const real = manifest && tree.resolveLinks(dirname(manifest));
    if (!real || seen.has(real)) return;
    seen.add(real);
    tree.add(real, (path) => basename(path) !== 'node_modules' && isWanted(path));
    for (const dependency of dependenciesOf(real)) visit(real, dependency);
  }
  for (const name of names) visit(folder, name);
}
