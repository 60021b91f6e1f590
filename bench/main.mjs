// npm run bench -- [suite...] [--seconds N] [--only TEXT]. It exits 1 if a target is missed.
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { memory } from './memory.mjs';
import { quota } from './quota.mjs';
import { scale } from './scale.mjs';

const suites = { memory, scale, quota };
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { seconds: { type: 'string', default: '30' }, only: { type: 'string', default: '' } },
});

console.log(`Node ${process.version}, ${cpus().length} cores of ${cpus()[0].model}`);
for (const name of positionals.length > 0 ? positionals : Object.keys(suites)) {
  if (!suites[name]) throw new Error(`There is no suite "${name}". The suites are: ${Object.keys(suites).join(', ')}.`);
  await suites[name]({ seconds: Number(values.seconds), only: values.only });
}
