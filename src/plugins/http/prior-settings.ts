// Messages advise adding --null-on and --expect to a job that has run. Its output then still answers for most rows.

import { isDeepStrictEqual } from 'node:util';
import type { PriorSettings } from '../built-in-plugin.js';
import { parseCondition } from './conditions.js';
import type { HttpField } from './fields.js';
import { EVERY } from './json-path.js';

/** A list as it is, and as it may have been before items were added, one at a time or all at once. */
const earlierLists = <Item>(items: readonly Item[]): Item[][] => [
  [...items],
  ...items.flatMap((_, at) => [items.slice(0, at), items.toSpliced(at, 1)]),
];

/** The position of the field that is null exactly when the condition is not met, or -1. */
function findFieldFor(expected: string, fields: readonly HttpField[]): number {
  const { steps, values } = parseCondition(expected, '--expect');
  if (values || steps.includes(EVERY)) return -1;
  return fields.findIndex((field) => field.type.kind !== 'json' && isDeepStrictEqual(field.steps, steps));
}

export function priorSettingsOf(
  settings: { nullOn: readonly number[]; expect?: readonly string[] },
  fields: readonly HttpField[],
): PriorSettings {
  const { nullOn, expect = [] } = settings;
  const shown = expect.filter((each) => findFieldFor(each, fields) >= 0);
  const positions = shown.map((each) => findFieldFor(each, fields));
  const expects = earlierLists(expect).filter((list) => expect.every((each) => [...list, ...shown].includes(each)));
  const all = expects.flatMap((list) =>
    earlierLists(nullOn).map((fewer) => ({ ...settings, nullOn: fewer, expect: list.length > 0 ? list : undefined })),
  );
  // The first is the job's own.
  return { all: all.slice(1), holds: (cells) => positions.every((at) => cells[at] !== null) };
}
