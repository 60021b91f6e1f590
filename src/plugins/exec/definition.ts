import type { PluginDefinition } from '../definition.js';
import { execOptions } from './options.js';

export const exec: PluginDefinition<typeof execOptions> = {
  summary: 'add columns from any program that reads and writes JSON lines',
  options: execOptions,
  examples: [
    { comment: 'A script, started once for each batch of rows', flags: "--command 'python3 score.py'" },
    { comment: 'Two columns from jq', flags: `--command "jq -c '[.a + .b, .a > .b]'" --args a,b --as sum,more` },
  ],
  load: () => import('./plugin.js'),
};
