import type { PluginDefinition } from '../definition.js';
import { fnOptions } from './options.js';

export const fn: PluginDefinition<typeof fnOptions> = {
  summary: 'add columns from your own JavaScript, TypeScript or compiled function',
  options: fnOptions,
  examples: [
    {
      comment: 'A function of three columns, with two results',
      flags: '--module ./anomaly.ts#detectAnomaly --args a,b,c --as score,flag',
    },
    {
      comment: 'An async client, fifty rows at a time',
      flags: '--module ./client.js --mode batch --batch-size 50 --args address --rate 10/s',
    },
    {
      comment: 'A compiled function of each whole group',
      flags: '--module demo.wasm#normalize --group-by cat --param sigma=2.5',
    },
  ],
  load: () => import('./plugin.js'),
};
