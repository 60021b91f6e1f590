// A client that does nothing but ask and decode: no table, no cache, no retries, no output.
import { readFileSync } from 'node:fs';
import { request } from 'undici';

const [kind, url, textsFile, length] = process.argv.slice(2);
const dimensions = Number(length);
const texts = JSON.parse(readFileSync(textsFile, 'utf8'));
const BATCH = 256;
let [next, decoded] = [0, 0];

async function embed() {
  while (next < texts.length) {
    const input = texts.slice(next, next + BATCH);
    next += BATCH;
    const body = JSON.stringify({ model: 'text-embedding-3-small', input, dimensions, encoding_format: 'base64' });
    const { data } = await (await request(`${url}/v1/embeddings`, { method: 'POST', body })).body.json();
    for (const { embedding } of data) if (Buffer.from(embedding, 'base64').length === 4 * dimensions) decoded++;
  }
}

async function get() {
  while (next < texts.length) {
    const q = texts[next++];
    const answer = await (await request(`${url}/lookup?q=${encodeURIComponent(q)}`)).body.json();
    if (answer.q === q) decoded++;
  }
}

await Promise.all(Array.from({ length: kind === 'embed' ? 8 : 64 }, kind === 'embed' ? embed : get));
if (decoded !== texts.length) throw new Error(`${decoded} of ${texts.length} answers were right.`);
