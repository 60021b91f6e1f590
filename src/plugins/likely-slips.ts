// Templates and fields that are valid, and most likely not what was meant.

import { type BucketlineError, usageError } from '../common/errors.js';
import type { Hooks } from '../common/hooks.js';
import { shellWord } from '../common/shell-word.js';
import type { TableInfo } from './definition.js';
import type { FieldSpec, FieldType } from './field-types.js';
import type { Template } from './template.js';

/** The columns that a template has in single braces, as Python's templates would. */
function findSingleBraces(templates: readonly Template[], { columns }: TableInfo): string[] {
  const texts = templates.flat().filter((part) => typeof part === 'string');
  const names = texts.flatMap((text) =>
    [...text.matchAll(/\{\s*([^{}]+?)\s*\}/g)].map(([, name]) => name.toLowerCase()),
  );
  return columns.map(({ name }) => name).filter((name) => names.includes(name.toLowerCase()));
}

export function namesNoColumn(flag: string, templates: readonly Template[], table: TableInfo): BucketlineError {
  const [braced] = findSingleBraces(templates, table);
  const example = table.chunkColumn ?? (table.columns.find(({ type }) => type === 'string') ?? table.columns[0]).name;
  return usageError(
    `${flag} names no column, so it would be the same for every row.`,
    braced
      ? `Write {{${braced}}}, with two braces on each side.`
      : `Put one in, such as {{${example}}}. For a template in a file, write @ before its path.`,
  );
}

export function warnOfSingleBraces(templates: readonly Template[], table: TableInfo, { onWarning }: Hooks): void {
  for (const name of findSingleBraces(templates, table))
    onWarning?.(`{${name}} is sent as it stands. For the column's value, write {{${name}}}.`);
}

function enumsIn(type: FieldType): string[][] {
  if (type.kind === 'enum') return [type.choices];
  if (type.kind === 'list') return enumsIn(type.item);
  return type.kind === 'struct' ? type.fields.flatMap((field) => enumsIn(field.type)) : [];
}

export function warnOfFields(fields: readonly FieldSpec[], { onWarning }: Hooks): void {
  for (const { name, type, path } of fields) {
    const apart = name.split(/\s*,\s*/).map((each) => `--field ${shellWord(each)}`);
    if (apart.length > 1 && path === undefined)
      onWarning?.(`--field "${name}" makes one column of that name. For ${apart.length}, write ${apart.join(' ')}.`);
    for (const choices of enumsIn(type).filter((all) => all.every((choice) => /^(["']).*\1$/s.test(choice))))
      onWarning?.(
        `--field ${name}: the quotes are part of its choices. Without them, it is enum(${choices.map((choice) => choice.slice(1, -1)).join('|')}).`,
      );
  }
}
