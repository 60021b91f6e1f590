// Counts and compacts a folder of segments.

import { closeSync, openSync, readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { tryOr } from '../common/errors.js';
import { answerIn, digestsIn } from './block.js';
import { TEMPORARY_SUFFIX, writeIndex } from './index-file.js';
import { type Digest, KEY_BYTES, prefixAt, prefixOf } from './keys.js';
import { MemIndex } from './mem-index.js';
import { type BlockHead, readBlock, scanSegment, segmentPath } from './segment.js';
import type { SegmentFolder } from './segment-folder.js';
import { SEGMENT_BYTES } from './segment-log.js';

const SMALL_BYTES = SEGMENT_BYTES / 2;
/** The old segments that are held open and copied before any of them is removed. */
const GROUP_SEGMENTS = 64;
const GROUP_BYTES = 4 * SEGMENT_BYTES;
const ABANDONED_MS = 3_600_000;

export interface AnswerCounts {
  answers: number;
  /** In ms since 1970. */
  oldest: number | null;
  newest: number | null;
}

/** An answer that was stored several times counts once. It may throw `MissingFiles`. */
export function countAnswers(folder: SegmentFolder): AnswerCounts {
  folder.requireIndex();
  let [answers, oldest, newest, last] = [0, Infinity, 0, -1];
  folder.index.forEach((prefix, _, answeredAt) => {
    if (prefix !== last) answers++;
    last = prefix;
    oldest = Math.min(oldest, answeredAt);
    newest = Math.max(newest, answeredAt);
  });
  if (folder.index.hasLostEntries) return countAnswers(folder);
  return answers > 0 ? { answers, oldest, newest } : { answers, oldest: null, newest: null };
}

/** Writes the index of one segment, which goes with it to another store. */
export function indexSegment(folder: string, segment: string, path: string): void {
  const descriptor = openSync(segmentPath(folder, segment), 'r');
  try {
    const entries = new MemIndex();
    const { end } = scanSegment(descriptor, 0, ({ offset, keys, answeredAt }) => {
      for (let slot = 0; slot < keys.length / KEY_BYTES; slot++) entries.add(prefixAt(keys, slot), offset, answeredAt);
    });
    writeIndex(path, { segments: [segment], ranges: [[segment, 0, end]] }, (add) => entries.forEach(add));
  } finally {
    closeSync(descriptor);
  }
}

/** The digests of a block's answers that are young enough, and that no newer answer hides. */
function liveDigests(folder: SegmentFolder, segment: string, head: BlockHead, before: number): Digest[] {
  if (head.answeredAt < before) return [];
  const isHere = (other: { segment: string; offset: number }): boolean =>
    other.segment === segment && other.offset === head.offset;
  return digestsIn(head).filter((digest) => {
    if (folder.index.find(prefixOf(digest)).every(isHere)) return true;
    const newest = folder.find(digest, before);
    return !newest || isHere(newest);
  });
}

function hasDeadAnswers(folder: SegmentFolder, segment: string, before: number): boolean {
  let hasDead = false;
  const descriptor = openSync(segmentPath(folder.path, segment), 'r');
  const { isDamaged } = scanSegment(descriptor, 0, (head) => {
    hasDead ||= liveDigests(folder, segment, head, before).length < head.keys.length / KEY_BYTES;
  });
  closeSync(descriptor);
  return hasDead || isDamaged;
}

/** Copies the live answers of some segments to new ones, and removes them. */
function rewrite(folder: SegmentFolder, segments: readonly string[], before: number): void {
  const copy = (segment: string, descriptor: number, from: number): number =>
    scanSegment(descriptor, from, (head) => {
      const digests = liveDigests(folder, segment, head, before);
      const block = digests.length > 0 && readBlock(descriptor, head.offset);
      if (block)
        folder.log.save(
          digests,
          digests.map((digest) => answerIn(block, digest) as Uint8Array),
          block.answeredAt,
        );
    }).end;
  const descriptors = segments.map((segment) => openSync(segmentPath(folder.path, segment), 'r'));
  try {
    const ends = segments.map((segment, at) => copy(segment, descriptors[at], 0));
    folder.log.sync();
    for (const [at, segment] of segments.entries()) {
      rmSync(segmentPath(folder.path, segment), { force: true });
      // Its writer may have added to it meanwhile.
      copy(segment, descriptors[at], ends[at]);
    }
  } finally {
    for (const descriptor of descriptors) closeSync(descriptor);
  }
}

/** Removes the answers from before a time and those that newer ones hide, and joins small segments. */
export function compact(folder: SegmentFolder, before: number): void {
  const statOf = (segment: string) => tryOr(() => statSync(segmentPath(folder.path, segment)));
  // First what needs no room, since a full disk is just when people prune.
  for (const segment of folder.segments)
    if ((statOf(segment)?.mtimeMs ?? 0) < before) rmSync(segmentPath(folder.path, segment), { force: true });
  for (const path of readdirSync(folder.path).map((name) => join(folder.path, name)))
    if (path.endsWith(TEMPORARY_SUFFIX) && Date.now() - tryOr(() => statSync(path).mtimeMs, 0) > ABANDONED_MS)
      rmSync(path, { force: true });
  folder.refresh();

  const sizes = new Map(folder.segments.map((segment) => [segment, statOf(segment)?.size ?? 0]));
  const small = new Set([...sizes].filter(([, size]) => size < SMALL_BYTES).map(([segment]) => segment));
  const chosen = [...sizes].filter(
    ([segment]) => (small.size > 1 && small.has(segment)) || hasDeadAnswers(folder, segment, before),
  );
  folder.log.syncsSegments = true;
  while (chosen.length > 0) {
    let [count, bytes] = [0, 0];
    while (count < Math.min(chosen.length, GROUP_SEGMENTS) && bytes < GROUP_BYTES) bytes += chosen[count++][1];
    rewrite(
      folder,
      chosen.splice(0, count).map(([segment]) => segment),
      before,
    );
  }
  folder.log.seal();
  folder.refresh();
  folder.index.mergeAll();
}
