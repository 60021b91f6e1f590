import type { Command } from 'commander';
import { formatBytes, formatCount, plural } from '../common/format.js';
import { type CacheStats, cachePrune, cacheStats } from '../index.js';
import { cachePruneOptions, cacheStatsOptions } from '../options.js';
import { commandWithExamples, withOptions } from './command.js';
import { execute, type Flags } from './execute.js';
import { formatTable } from './summaries.js';

function report({ folder, bytes, jobs }: CacheStats): string {
  const head = `${folder}: ${plural(jobs.length, 'job')}, ${formatBytes(bytes)}`;
  const day = (time: string | null): string => time?.slice(0, 10) ?? '-';
  const rows = jobs.map((job) => [
    job.id.slice(0, 8),
    formatCount(job.answers),
    formatBytes(job.bytes),
    day(job.oldest),
    day(job.newest),
    job.label ?? '(damaged)',
  ]);
  return jobs.length === 0
    ? head
    : `${head}\n\n${formatTable([['Id', 'Answers', 'Size', 'Oldest', 'Newest', 'Job'], ...rows])}`;
}

const statsExample = { comment: 'What the cache holds', line: 'cache stats' };
const pruneExamples = [
  { comment: 'Remove old answers', line: 'cache prune --older-than 90d' },
  { comment: 'Remove one job', line: 'cache prune --job 3fa9c2d1' },
];

const stats = commandWithExamples('stats', 'show where the cache is and what each job holds', [statsExample]);
const prune = commandWithExamples('prune', 'remove answers by age or by job', pruneExamples);

withOptions(stats, { Options: cacheStatsOptions }).action((flags: Flags) => execute(flags, cacheStats, { report }));
withOptions(prune, { Options: cachePruneOptions }).action((flags: Flags) =>
  execute(flags, cachePrune, {
    summary: ({ answers, bytes }) => `Removed ${plural(answers, 'answer')}, ${formatBytes(bytes)}.`,
  }),
);

export const cacheCommand: Command = commandWithExamples('cache', 'look into the cache of answers, or prune it', [
  statsExample,
  ...pruneExamples,
])
  .helpCommand(false)
  .addCommand(stats)
  .addCommand(prune);
