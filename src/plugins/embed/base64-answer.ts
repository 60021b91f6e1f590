import { sum } from '../../common/collections.js';

// Nearly all of an answer is vectors in base64. As one string for JSON.parse it would be copied three times and keep the
// collector busy, so the vectors are taken out of the bytes first and only what is left is parsed.

const KEY = Buffer.from('"embedding"');
const OPENING = /^\s*:\s*"/;
const QUOTE = 0x22;

/** `JSON.parse`, except that an `embedding` in plain base64 becomes a Float32Array. They all share one buffer. */
export function parseWithVectors(body: Buffer): unknown {
  const ranges: Array<[start: number, end: number]> = [];
  for (let key = body.indexOf(KEY); key >= 0; key = body.indexOf(KEY, key)) {
    key += KEY.length;
    const opening = OPENING.exec(body.toString('latin1', key, key + 8))?.[0];
    const end = opening ? body.indexOf(QUOTE, key + opening.length) : -1;
    if (opening && end >= 0) ranges.push([key + opening.length, end]);
    key = Math.max(key, end);
  }

  const floats = Buffer.allocUnsafeSlow(sum(ranges, ([start, end]) => Math.ceil((end - start) * 0.75)));
  const vectors: Float32Array[] = [];
  const mark = `vector ${Math.random()} `;
  let [rest, copied, filled] = ['', 0, 0];
  for (const [start, end] of ranges) {
    const text = body.toString('latin1', start, end);
    const length = floats.write(text, filled, 'base64');
    // Node skips what is not base64, such as an escape.
    if (length % 4 !== 0 || length !== Buffer.byteLength(text, 'base64') || text.includes('\\')) continue;
    rest += body.toString('utf8', copied, start) + mark + vectors.length;
    vectors.push(new Float32Array(floats.buffer, filled, length / 4));
    [copied, filled] = [end, filled + length];
  }

  const answer = JSON.parse((rest + body.toString('utf8', copied)).replace(/^\uFEFF/, ''));
  let placed = 0;
  for (const item of Array.isArray(answer?.data) ? answer.data : []) {
    if (typeof item?.embedding !== 'string' || !item.embedding.startsWith(mark)) continue;
    item.embedding = vectors[Number(item.embedding.slice(mark.length))];
    placed++;
  }
  return placed === vectors.length ? answer : JSON.parse(body.toString().replace(/^\uFEFF/, ''));
}
