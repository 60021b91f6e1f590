// Whether a Node executable starts when it is copied alone, as its ELF headers tell: https://man7.org/linux/man-pages/man5/elf.5.html

import { readFileSync } from 'node:fs';
import { tryOr, usageError } from '../../common/errors.js';
import { formatList } from '../../common/format.js';
import type { Hooks } from '../../common/hooks.js';

const [PT_LOAD, PT_DYNAMIC] = [1, 2];
const [DT_NEEDED, DT_STRTAB, DT_RPATH, DT_RUNPATH] = [1, 5, 15, 29];
/** Those that Node's own builds need, and every Linux has. */
const SYSTEM_LIBRARY = /^(ld-|lib(c|m|dl|rt|pthread|util|atomic|gcc_s|stdc\+\+)\.)/;

/** Of a little-endian program of 64 bits. */
function readDynamicSection(file: Buffer): { libraries: string[]; searchPaths: string[] } {
  const word = (at: number): number => Number(file.readBigUInt64LE(at));
  const segments = Array.from({ length: file.readUInt16LE(56) }, (_, index) => {
    const at = word(32) + index * file.readUInt16LE(54);
    return { type: file.readUInt32LE(at), offset: word(at + 8), address: word(at + 16), size: word(at + 32) };
  });
  const { offset = 0, size = 0 } = segments.find(({ type }) => type === PT_DYNAMIC) ?? {};
  const entries = Array.from({ length: size / 16 }, (_, index) => [
    word(offset + 16 * index),
    word(offset + 16 * index + 8),
  ]);
  const valuesOf = (...tags: number[]): number[] =>
    entries.flatMap(([tag, value]) => (tags.includes(tag) ? value : []));
  const [table] = valuesOf(DT_STRTAB);
  const holder = segments.find(
    (each) => each.type === PT_LOAD && each.address <= table && table < each.address + each.size,
  );
  const start = holder ? table - holder.address + holder.offset : 0;
  const textAt = (at: number): string => file.toString('latin1', start + at, file.indexOf(0, start + at));
  return { libraries: valuesOf(DT_NEEDED).map(textAt), searchPaths: valuesOf(DT_RPATH, DT_RUNPATH).map(textAt) };
}

export function checkNode(path: string | undefined, { onWarning }: Hooks): void {
  const node = path ?? process.execPath;
  const file = tryOr(() => readFileSync(node));
  const isLinuxProgram = file?.toString('latin1', 0, 4) === '\x7fELF';
  if (path !== undefined && !isLinuxProgram)
    throw usageError(`--node: ${node} is not a program for Linux.`, 'Give the path of bin/node in a download of Node.');
  const { libraries = [], searchPaths = [] } =
    (isLinuxProgram && tryOr(() => readDynamicSection(file as Buffer))) || {};
  const own = libraries.filter((name) => !SYSTEM_LIBRARY.test(name));
  if (own.length === 0) return;
  const remedy =
    'Give `cluster bundle` or the job --node with bin/node from a download of Node, which needs none. For --spark, give that bundle to --spark-runtime.';
  if (searchPaths.some((each) => each.includes('ORIGIN')))
    throw usageError(
      `${node} needs ${formatList(own, 3)} from the folders around it, so it would not start on a cluster.`,
      remedy,
    );
  onWarning?.(`${node} starts only on machines that have ${formatList(own, 3)}. ${remedy}`);
}
