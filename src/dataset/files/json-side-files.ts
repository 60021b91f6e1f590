import { mapAll } from '../../common/concurrent.js';
import { tryOr } from '../../common/errors.js';
import { readText } from '../../storage/files.js';
import type { Candidate } from './walk.js';

const MAX_DOCUMENT_BYTES = 2 ** 24;

/** The names that Hugging Face, Frictionless, Kaggle and Croissant give to a description, and those that anyone might. */
const STANDARD = /^(state|dataset_(infos?|dict)|datapackage|dataset-metadata|croissant)\.json$/;
const USUAL = /^(config|info|index|meta|stats|summary|(.*[._-])?(manifest|metadata|schema|croissant))\.json$/i;

export const isStandardDescription = (name: string): boolean => STANDARD.test(name);

export const isDescription = (name: string): boolean => STANDARD.test(name) || USUAL.test(name);

async function parseDocument({ path, size }: Candidate): Promise<unknown> {
  const text = size <= MAX_DOCUMENT_BYTES ? await readText(path) : undefined;
  return tryOr(() => JSON.parse(text?.trim() ?? ''));
}

/** A list of columns, as BigQuery writes it. */
const isSchema = (name: string, items: unknown[]): boolean =>
  /schema/i.test(name) && items.every((item) => Object.hasOwn(item ?? {}, 'type'));

/** Spark names JSON lines `.json`, and a part may have one row. */
const isPart = (name: string): boolean => /^(part-|\d+\.)/.test(name);

/**
 * The `.json` files that describe the table beside them. One object in a file may also be a row, so it counts as a
 * description only if its name says so, or if the other files are of another kind.
 */
export async function findJsonSideFiles(files: readonly Candidate[]): Promise<Candidate[]> {
  if (files.every(({ name }) => isDescription(name))) return [];
  const hasOtherKinds = files.some(({ name }) => !/\.json(\.\w+)?$/i.test(name) || name.startsWith('part-'));
  const suspects = files.filter(
    ({ name }) => isDescription(name) || (hasOtherKinds && /\.json$/i.test(name) && !isPart(name)),
  );
  const found = await mapAll(suspects, async (file) => {
    const document = await parseDocument(file);
    if (!Array.isArray(document)) return document === undefined ? [] : file;
    const isRows = !isSchema(file.name, document) && document.every((item) => typeof item === 'object');
    return isRows && !(hasOtherKinds && isDescription(file.name)) ? [] : file;
  });
  return found.flat();
}
