import { existsSync } from 'node:fs';
import { expect } from 'vitest';
import { writeModel } from './tiny-model.js';
import { writeTexts } from './vectors.js';
import { workdir } from './workdir.js';

/** A scratch folder that holds `texts`, and the command that embeds them into out.parquet with a local model. */
export function localJob(model, texts = ['red green', 'blue']) {
  const work = workdir();
  writeTexts(work.path('in.parquet'), texts);
  const command = (flags = '') =>
    `run embed in.parquet --text text --model local:${model} -o out.parquet ${flags}`.trim();
  return {
    ...work,
    command,
    output: work.path('out.parquet'),
    embed: (flags = '', options = {}) => work.ok(command(`--json ${flags}`), options),

    /** Expects one message with a cause and a remedy, no stack trace and no output. */
    async expectRefusal({ code, cause, remedy, flags = '', ...options }) {
      const result = await work.run(command(`--quiet ${flags}`), options);
      expect(result.stderr).toMatch(cause);
      expect(result.stderr).toMatch(remedy);
      expect(
        result.stderr
          .replace(/.* Ended with exit code .*/, '')
          .trim()
          .split('\n').length,
      ).toBeLessThanOrEqual(2);
      expect(result.code).toBe(code);
      expect(existsSync(work.path('out.parquet'))).toBe(false);
      return result;
    },
  };
}

export function folderJob(changes = {}, texts = undefined) {
  const job = localJob('./tiny', texts);
  writeModel(job.path('tiny'), changes);
  return job;
}
