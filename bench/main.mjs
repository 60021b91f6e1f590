// npm run bench -- [suite...] [--rounds N] [--seconds N] [--only TEXT] [--publish]. It exits 1 if a target is missed.
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { testPython } from '../scripts/python-env.mjs';
import { batch } from './batch.mjs';
import { addme, cores, local } from './computing.mjs';
import { chunk, images, search } from './documents.mjs';
import { bucketize, help, merge } from './files.mjs';
import { growth } from './growth.mjs';
import { printHead, withFolder } from './harness.mjs';
import { delta, s3 } from './lake.mjs';
import { limits } from './limits.mjs';
import { memory } from './memory.mjs';
import { nightly } from './nightly.mjs';
import { publish } from './publish.mjs';
import { quota } from './quota.mjs';
import { HEAD, reported } from './race.mjs';
import { embed, http, rerun, wide } from './requests.mjs';
import { scale } from './scale.mjs';
import { spark } from './spark.mjs';
import { traffic } from './traffic.mjs';

const races = {
  embed,
  wide,
  http,
  traffic,
  local,
  bucketize,
  merge,
  addme,
  cores,
  rerun,
  help,
  growth,
  images,
  chunk,
  search,
};
const others = { memory, scale, s3, delta, quota, limits, nightly, batch, spark };
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: 'string', default: '3' },
    seconds: { type: 'string', default: '30' },
    only: { type: 'string', default: '' },
    publish: { type: 'boolean' },
  },
});
const known = Object.keys({ ...races, ...others });
const unknown = positionals.find((name) => !known.includes(name));
if (unknown) throw new Error(`There is no suite "${unknown}". The suites are: ${known.join(', ')}.`);
const chosen = (suites) =>
  Object.entries(suites).filter(([name]) => positionals.length === 0 || positionals.includes(name));

testPython();
console.log(`Node ${process.version}, ${cpus().length} cores of ${cpus()[0].model}`);
if (chosen(races).length > 0) printHead(HEAD);
for (const [, run] of chosen(races)) await withFolder((folder) => run(folder, Number(values.rounds)));
if (values.publish) publish(reported, values.rounds === '1');
for (const [, run] of chosen(others)) await run({ seconds: Number(values.seconds), only: values.only });
