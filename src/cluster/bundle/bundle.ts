import { readFileSync } from 'node:fs';
import { parseCallOptions } from '../../commands/call-options.js';
import { usageError } from '../../common/errors.js';
import { secondsSince } from '../../common/timers.js';
import { writeAtomically } from '../../storage/files.js';
import { basename, dirname, join, stagingBeside } from '../../storage/paths.js';
import { ARCHIVE, writeArchive } from './archive.js';
import { JobFiles } from './job-files.js';
import { bundleOptions } from './options.js';
import { packSteps } from './pipelines.js';
import { DRIVER, listRuntimeFiles } from './runtime.js';

export interface ClusterBundle {
  output: string;
  /** The PySpark driver, which is written beside the archive. */
  driver: string;
  /** The machines that it runs on, such as `linux-x64`. */
  platform: string;
  files: number;
  bytes: number;
  seconds: number;
}

export async function bundle(given: object): Promise<ClusterBundle> {
  const started = performance.now();
  const { options, hooks } = parseCallOptions(bundleOptions, given);
  const { output, include = [], model = [], node } = options;
  if (!ARCHIVE.test(output))
    throw usageError(`Spark would not unpack ${output}.`, 'Give --output a name that ends in .tar.gz.');
  const jobFiles = new JobFiles();
  for (const path of include) {
    jobFiles.add(path, '--include');
    await packSteps(path, jobFiles, hooks);
  }
  for (const name of model) {
    if (!name.startsWith('local:'))
      throw usageError(
        `--model ${name} is not a local model.`,
        'Write local:<hub id or folder>. Others need no packing.',
      );
    await jobFiles.addModel(name.slice('local:'.length), hooks);
  }
  const members = [...listRuntimeFiles(node, hooks), ...jobFiles.entries];
  const bytes = await writeArchive(members, output, hooks.signal);
  const driver = join(dirname(output), basename(DRIVER));
  await writeAtomically(driver, readFileSync(DRIVER, 'utf8'), stagingBeside(output));
  const files = members.filter((member) => 'file' in member).length;
  return {
    output,
    driver,
    platform: `${process.platform}-${process.arch}`,
    files,
    bytes,
    seconds: secondsSince(started),
  };
}
