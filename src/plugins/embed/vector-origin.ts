// What a column of vectors records of the model that made it, so that a query can be embedded in the same way.

import { z } from 'zod';
import { tryOr } from '../../common/errors.js';
import { INPUT_TYPES } from '../providers/options.js';

const vectorOrigin = z.object({
  /** As `--model` has it. */
  model: z.string(),
  /** From `serverOf`, unless the provider's own service was called. */
  server: z.string().optional(),
  /** A hash of a local model's files. */
  files: z.string().optional(),
  dimensions: z.number().optional(),
  inputType: z.enum(INPUT_TYPES).optional(),
  /** The keys of `--extra`. Their values may be private. */
  extra: z.array(z.string()).optional(),
  queryPrefix: z.string().optional(),
  /** The columns that were embedded. */
  reads: z.array(z.string()),
});

export type VectorOrigin = z.infer<typeof vectorOrigin>;

/** Undefined for text that is no such record. A stranger may have written it. */
export const parseOrigin = (text: string | undefined): VectorOrigin | undefined =>
  text === undefined ? undefined : tryOr(() => vectorOrigin.parse(JSON.parse(text)));
