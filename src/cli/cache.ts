import { formatBytes, formatCount, plural } from '../common/format.js';
import { type CacheStats, cachePrune, cacheStats } from '../index.js';
import { cachePruneOptions, cacheStatsOptions } from '../options.js';
import { commandWithExamples, type DeclaredCommand, withOptions } from './command.js';
import { execute, type Flags } from './execute.js';
import { formatTable } from './summaries.js';

const DETAILS_LENGTH = 60;

/** A job's prompt or request, from a little before where it departs from that of the job that is most like it. */
function distinguish({ id, label, details }: CacheStats['jobs'][number], jobs: CacheStats['jobs']): string {
  const own = [...(details ?? '')];
  const alike = jobs.filter((job) => job.id !== id && job.label === label).map((job) => [...(job.details ?? '')]);
  const departs = Math.max(0, ...alike.map((other) => own.findIndex((character, at) => character !== other[at])));
  const from = departs < DETAILS_LENGTH - 15 ? 0 : departs - 15;
  const to = from + DETAILS_LENGTH;
  return `${from > 0 ? '…' : ''}${own.slice(from, to).join('')}${own.length > to ? '…' : ''}`;
}

function report({ folder, bytes, jobs }: CacheStats): string {
  const head = `${folder}: ${plural(jobs.length, 'job')}, ${formatBytes(bytes)}`;
  const day = (time: string | null): string => time?.slice(0, 10) ?? '-';
  const rows = jobs.map((job) => [
    job.id.slice(0, 8),
    formatCount(job.answers),
    formatBytes(job.bytes),
    day(job.oldest),
    day(job.newest),
    job.output ?? '-',
    [job.label ?? '(unknown)', distinguish(job, jobs)].filter(Boolean).join(': '),
  ]);
  return jobs.length === 0
    ? head
    : `${head}\n\n${formatTable([['Id', 'Answers', 'Size', 'Oldest', 'Newest', 'Output', 'Job'], ...rows])}`;
}

const statsExample = { comment: 'What the cache holds', line: 'cache stats' };
const pruneExamples = [
  { comment: 'Join small files, and drop answers that newer ones replaced', line: 'cache prune' },
  { comment: 'Remove old answers', line: 'cache prune --older-than 90d' },
  { comment: 'Remove one job', line: 'cache prune --job 3fa9c2d1' },
];

const stats = commandWithExamples('stats', 'show where the cache is and what each job holds', [statsExample]);
const prune = commandWithExamples('prune', 'compact the cache, and remove answers by age or by job', pruneExamples);

withOptions(stats, { Options: cacheStatsOptions }).action((flags: Flags) => execute(flags, cacheStats, { report }));
withOptions(prune, { Options: cachePruneOptions }).action((flags: Flags) =>
  execute(flags, cachePrune, {
    summary: ({ answers, bytes }) => `Removed ${plural(answers, 'answer')}, ${formatBytes(bytes)}.`,
  }),
);

export const cacheCommand: DeclaredCommand = commandWithExamples(
  'cache',
  'look into the cache of answers, or prune it',
  [statsExample, ...pruneExamples],
)
  .helpCommand(false)
  .addCommand(stats)
  .addCommand(prune);
