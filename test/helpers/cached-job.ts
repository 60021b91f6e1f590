import { expect } from 'vitest';
import { provider, writeTexts } from './tables.js';
import { workdir } from './workdir.js';

/** A table of `rows`, a provider, and the command that embeds one with the other through a cache of its own. */
export async function cachedJob(rows, options) {
  const [work, api] = [workdir(), await provider(options)];
  writeTexts(work.path('in.parquet'), rows);
  const command = (flags) => `run embed in.parquet --text text ${api.flags} --cache-dir cache --json ${flags}`;
  /** Runs the job, and resolves to its result with the inputs that it was billed. */
  async function embed(flags, code = 0) {
    const before = api.report().inputs;
    const result = await work.run(command(flags));
    expect(result.code, result.stderr).toBe(code);
    return { ...result, billed: api.report().inputs - before };
  }
  const cacheFile = () =>
    work.path(
      'cache',
      work.files('cache').find((name) => name.endsWith('.seg')),
    );
  return { work, api, embed, command, cacheFile };
}
