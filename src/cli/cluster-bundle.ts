import { bundleOptions } from '../cluster/bundle/options.js';
import { formatBytes, formatDuration, plural } from '../common/format.js';
import { clusterBundle } from '../index.js';
import { commandWithExamples, type DeclaredCommand, withOptions } from './command.js';
import { execute, type Flags } from './execute.js';

const command = commandWithExamples('bundle', 'pack bucketline, Node, and your modules and model into one archive', [
  { comment: 'For a notebook that calls an API', line: 'cluster bundle -o job.tar.gz' },
  {
    comment: 'With a function, what it imports, and a model',
    line: 'cluster bundle --include score.ts --model local:Xenova/all-MiniLM-L6-v2 -o job.tar.gz',
  },
]);

export const bundleCommand: DeclaredCommand = withOptions(command, { Options: bundleOptions }).action((flags: Flags) =>
  execute(flags, clusterBundle, {
    summary: ({ output, driver, platform, files, bytes, seconds }) =>
      `Packed ${plural(files, 'file')} for ${platform}: ${formatBytes(bytes)}, ${formatDuration(seconds)}.\n  ${output}\n  ${driver}`,
  }),
);
