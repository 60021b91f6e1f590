import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { codeOf } from '../../../common/errors.js';
import { damagedFile, type Model, unreadableFile } from './model.js';

/** One of the model's JSON files, or undefined if it has no such file. */
export async function readConfig<T>(model: Model, file: string, schema: z.ZodType<T>): Promise<T | undefined> {
  try {
    return schema.parse(JSON.parse(await readFile(join(model.folder, file), 'utf8')));
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    if (error instanceof SyntaxError) throw damagedFile(model, file, 'it is not JSON', error);
    if (!(error instanceof z.ZodError)) throw unreadableFile(model, file, error);
    const [{ path, message }] = error.issues;
    throw damagedFile(model, file, `${path.join('.') || 'its content'} is wrong (${message})`, error);
  }
}
