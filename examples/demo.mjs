// Embeds the FAA's airports with the local model, and lists those nearest in meaning to a phrase.
//
//   npm run demo
//   npm run demo -- "high mountains"
import { spawnSync } from 'node:child_process';
import { mkdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { tableFromIPC } from 'apache-arrow';
import { parquetWriteFile } from 'hyparquet-writer';
import { readParquet } from 'parquet-wasm';

const PHRASES = ['military base', 'college campus', 'a tropical beach'];
const NEAREST = 5;

/** Runs the command as a user would, and returns the rows that it wrote. */
function embed(input, columns, output, ...flags) {
  const args = ['run', 'embed', input, '--text', columns, '-o', output, '--cache-dir', 'demo-output/cache', ...flags];
  console.error(`$ bucketline ${args.join(' ')}`);
  const { status } = spawnSync(process.execPath, ['bin/bucketline.js', ...args], { stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 1);
  return tableFromIPC(readParquet(readFileSync(output)).intoIPCStream()).toArray();
}

/** The vectors have unit length, so their dot product is their cosine. */
const similarity = (a, b) => a.reduce((sum, value, index) => sum + value * b[index], 0);

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
mkdirSync('demo-output', { recursive: true });

const asked = process.argv.slice(2).join(' ').trim();
parquetWriteFile({
  filename: 'demo-output/phrases.parquet',
  columnData: [{ name: 'phrase', type: 'STRING', data: asked ? [asked] : PHRASES }],
});

const airports = embed('fixtures/airports.parquet', 'name,city', 'demo-output/airports.parquet');
const phrases = embed('demo-output/phrases.parquet', 'phrase', 'demo-output/phrase-vectors.parquet', '--quiet');

for (const { phrase, embedding } of phrases) {
  const wanted = embedding.toArray();
  const ranked = airports
    .map((airport) => ({ airport, score: similarity(wanted, airport.embedding.toArray()) }))
    .sort((a, b) => b.score - a.score);
  console.log(`\nNearest to "${phrase}"`);
  for (const { airport, score } of ranked.slice(0, NEAREST)) {
    console.log(`  ${score.toFixed(2)}  ${airport.iata.padEnd(4)}  ${airport.name}, ${airport.city}, ${airport.state}`);
  }
}
