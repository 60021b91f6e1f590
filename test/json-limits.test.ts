import { expect, test } from 'vitest';
import { JsonNestingError, parseJson, parseRounded, toJson } from '../dist/common/json.js';

const shapes = ['1', '1.0', 'NaN'].flatMap((value) => [
  [`[${value}]`, (depth: number) => `${'['.repeat(depth)}${value}${']'.repeat(depth)}`] as const,
  [`{"a":${value}}`, (depth: number) => `${'{"a":'.repeat(depth)}${value}${'}'.repeat(depth)}`] as const,
]);

test.each(shapes)('%s is read up to 1000 deep, and refused beyond with the limit named', (_, nested) => {
  expect(toJson(parseJson(nested(1000)))).toBe(nested(1000).replace('NaN', 'null'));
  for (const parse of [parseJson, parseRounded])
    for (const depth of [1001, 100_000]) {
      expect(() => parse(nested(depth))).toThrow(JsonNestingError);
      expect(() => parse(nested(depth))).toThrow('limit of 1000');
    }
});

test('brackets, quotes and numbers inside a string are text', () => {
  const text = `[1.0,"${'['.repeat(3000)}\\" 2.0 \\\\",3.0,"\\\\\\"4.0"]`;
  expect(toJson(parseJson(text))).toBe(text);
});

test('a string of ten million escapes is read', () => {
  const [, lines] = parseJson(`[1.0,"${'\\n'.repeat(10_000_000)}"]`) as string[];
  expect(lines.length).toBe(10_000_000);
});
