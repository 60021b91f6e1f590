import { partitionPoint } from '../../common/collections.js';

// Finds secrets in text from a server, which may have escaped them for JSON, a URL or HTML, in any mix and more than once.

export type Span = [start: number, end: number];

const MAX_LAYERS = 3;
/** The Base64 or hex of a shorter secret would be found by chance. */
const MIN_ENCODED_LENGTH = 8;

const ESCAPE =
  /\\(?:u[\da-f]{4}|x[\da-f]{2}|[ -/:-@[-`{-~bfnrt])|%[0-7][\da-f]|%[c-f][\da-f](?:%[89ab][\da-f])+|&#?\w{1,8};/gi;
const CONTROLS: Record<string, string> = { b: '\b', f: '\f', n: '\n', r: '\r', t: '\t' };
const ENTITIES = new Map(
  'amp& lt< gt> quot" apos\' sol/ bsol\\ plus+ equals= colon: semi; comma, period. lowbar_ num# percnt% dollar$ commat@ excl! quest? ast* lpar( rpar)'
    .split(' ')
    .map((pair) => [pair.slice(0, -1), pair.slice(-1)]),
);

function decodeEscape(text: string): string {
  if (text[0] === '%') return Buffer.from(text.replaceAll('%', ''), 'hex').toString();
  if (text[0] === '\\')
    return text.length > 2 ? String.fromCharCode(Number.parseInt(text.slice(2), 16)) : (CONTROLS[text[1]] ?? text[1]);
  if (text[1] !== '#') return ENTITIES.get(text.slice(1, -1)) ?? text;
  const code = Number(`0${text.slice(2, -1)}`);
  return code <= 0x10ffff ? String.fromCodePoint(code) : text;
}

/** The text, then what it becomes each time that its escapes are undone. */
function decodeLayers(text: string): string[] {
  const layers = [text];
  while (layers.length <= MAX_LAYERS) {
    const decoded = layers[layers.length - 1].replace(ESCAPE, decodeEscape);
    if (decoded === layers[layers.length - 1]) break;
    layers.push(decoded);
  }
  return layers;
}

/** Gives, for a position in the decoded text, the same position in `escaped`. */
function positionsIn(escaped: string): (position: number) => number {
  const [ends, shifts] = [[0], [0]];
  for (const { 0: text, index } of escaped.matchAll(ESCAPE)) {
    const shift = shifts[shifts.length - 1] + text.length - decodeEscape(text).length;
    ends.push(index + text.length - shift);
    shifts.push(shift);
  }
  return (position) => position + shifts[partitionPoint(ends.length, (index) => ends[index] <= position) - 1];
}

/** Base64 codes three bytes at a time, so it has three forms of a secret, by what comes before it. */
function base64Forms(bytes: Buffer): string[] {
  return [0, 1, 2].flatMap((skipped) => {
    const whole = bytes.subarray(skipped, bytes.length - ((bytes.length - skipped) % 3));
    return [whole.toString('base64'), whole.toString('base64url')];
  });
}

/** What to search decoded text for. */
export function formsOf(secret: string): string[] {
  const bytes = Buffer.from(secret);
  const hex = bytes.toString('hex');
  // A form takes a plus for a space, and the secret's own characters may look like escapes.
  const plain = decodeLayers(secret).flatMap((each) => [each, each.replaceAll(' ', '+'), each.replaceAll('+', ' ')]);
  const encoded = secret.length < MIN_ENCODED_LENGTH ? [] : [...base64Forms(bytes), hex, hex.toUpperCase()];
  // A backslash at its end may be read as an escape of the character that follows.
  const trimmed = plain.map((each) => each.replace(/\\+$/, '')).filter((each) => each.length >= MIN_ENCODED_LENGTH);
  return [...new Set([...plain, ...trimmed, ...encoded])];
}

/** Where each secret stands in the text, in order. Spans that overlap are joined under the longer one's secret. */
export function findSecrets<Secret extends { forms: readonly string[] }>(
  text: string,
  secrets: readonly Secret[],
): Array<{ span: Span; secret: Secret }> {
  if (secrets.length === 0) return [];
  const layers = decodeLayers(text);
  const positions: Array<ReturnType<typeof positionsIn>> = [];
  function inText(position: number, depth: number): number {
    if (depth === 0) return position;
    positions[depth] ??= positionsIn(layers[depth - 1]);
    return inText(positions[depth](position), depth - 1);
  }

  const found: Array<{ span: Span; secret: Secret }> = [];
  for (const [depth, layer] of layers.entries())
    for (const secret of secrets)
      for (const form of secret.forms)
        for (let at = layer.indexOf(form); at >= 0; at = layer.indexOf(form, at + form.length))
          found.push({ span: [inText(at, depth), inText(at + form.length, depth)], secret });

  const joined: typeof found = [];
  for (const each of found.sort((a, b) => a.span[0] - b.span[0] || b.span[1] - a.span[1])) {
    const last = joined.at(-1)?.span;
    if (last && each.span[0] < last[1]) last[1] = Math.max(last[1], each.span[1]);
    else joined.push(each);
  }
  return joined;
}
