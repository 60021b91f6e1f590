import type { PluginDefinition } from '../definition.js';
import { httpOptions } from './options.js';

export const http: PluginDefinition<typeof httpOptions> = {
  summary: 'add columns from any HTTP API',
  options: httpOptions,
  examples: [
    {
      comment: 'A request for each row',
      flags:
        "--url 'https://geo.example/v1?q={{address}}' \\\n    -H 'Authorization: Bearer {{env.GEO_KEY}}' --field lat:float64=place.lat --rate 10/s",
    },
    {
      comment: 'A hundred rows in each request',
      flags: `--url https://geo.example/v1/batch --item '{"q":"{{address}}"}' \\\n    --body '{"items":{{items}}}' --results results --field lat:float64=place.lat`,
    },
  ],
  load: () => import('./plugin.js'),
};
