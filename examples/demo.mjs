// Embeds the FAA's airports with the local model, and lists those nearest in meaning to a phrase.
//
//   npm run demo
//   npm run demo -- "high mountains"
import { spawnSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { shellWord } from '../dist/common/shell-word.js';

const PHRASES = ['military base', 'college campus', 'a tropical beach'];
const VECTORS = 'demo-output/airports.parquet';

/** Shows a command, and runs it as a user would. */
function bucketline(...args) {
  console.log(`\n$ bucketline ${args.map(shellWord).join(' ')}`);
  const env = { ...process.env, BUCKETLINE_CACHE_DIR: 'demo-output/cache' };
  const { status } = spawnSync(process.execPath, ['bin/bucketline.js', ...args], { stdio: 'inherit', env });
  if (status !== 0) process.exit(status ?? 1);
}

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
mkdirSync('demo-output', { recursive: true });

const asked = process.argv.slice(2).join(' ').trim();
bucketline('run', 'embed', 'fixtures/airports.parquet', '--text', 'name,city', '-o', VECTORS);
for (const phrase of asked ? [asked] : PHRASES)
  bucketline('search', VECTORS, phrase, '--top', '5', '--columns', 'name,city,state');
