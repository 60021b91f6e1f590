import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Hooks } from '../../common/hooks.js';
import { BUNDLED_FOLDER, EXTENSION_FILE, findExtension } from '../../dataset/delta/extensions.js';
import { checkNode } from './check-node.js';
import { FileTree, type TarEntry } from './file-tree.js';
import { addPackages, dependenciesOf } from './packages.js';

const PACKAGE = fileURLToPath(new URL('../../..', import.meta.url));

export const DRIVER: string = join(PACKAGE, 'spark', 'bucketline_spark.py');

export const version = (): string => JSON.parse(readFileSync(join(PACKAGE, 'package.json'), 'utf8')).version;

const UNUSED = [
  /\.(map|d\.[cm]?ts)$/,
  // Only `compile` uses the AssemblyScript compiler.
  /dist\/vendor\/(asc|assemblyscript)[^/]*$/,
  new RegExp(`onnxruntime-node/bin/[^/]+/(?!${process.platform}(/${process.arch}(/|$)|$))`),
];

const isUsed = (path: string): boolean => !UNUSED.some((pattern) => pattern.test(path));

/** All that bucketline needs to run on a machine that has nothing installed. */
export function listRuntimeFiles(node: string | undefined, hooks: Hooks): TarEntry[] {
  checkNode(node, hooks);
  const extension = findExtension();
  const tree = new FileTree();
  tree.addEmptyFolder(PACKAGE);
  for (const name of ['package.json', 'bin', 'dist', 'spark/bucketline_spark.py'])
    tree.add(join(PACKAGE, name), isUsed);
  addPackages(tree, PACKAGE, dependenciesOf(PACKAGE), isUsed);
  const { members, nameOf } = tree.layOut('lib');
  return [
    { name: 'node', file: node ?? process.execPath },
    // A cluster may have no way to download it.
    ...(extension ? [{ name: join(BUNDLED_FOLDER, EXTENSION_FILE), file: extension }] : []),
    { name: 'bucketline_spark.py', file: DRIVER },
    ...members,
    { name: 'package', link: nameOf(PACKAGE) },
  ];
}
