import { usageError } from '../../common/errors.js';
import type { Hooks } from '../../common/hooks.js';
import { flagOf, parseOptions } from '../../common/options.js';
import type { ShardRunner } from '../../stages/enrich/shard-runner.js';
import { withScratch } from '../../storage/scratch.js';
import { checkSparkFiles, packJob } from './artifacts.js';
import { attached } from './attach.js';
import type { Cluster } from './cluster.js';
import { coordinate } from './coordinator.js';
import { commandFor, launch, type Started } from './launch.js';
import { sparkOptions } from './options.js';
import { passesOnCluster } from './run-passes.js';
import { writeOnCluster } from './write-files.js';

/** Runs a command with a cluster at its call. Spark is started when it is first needed, and serves the whole command. */
export function withSpark<T>(
  given: Hooks & { dryRun?: unknown },
  plugin: unknown,
  use: (runner: ShardRunner) => Promise<T>,
): Promise<T> {
  const options = parseOptions(sparkOptions, given);
  const { spark: master, sparkConf = [] } = options;
  const flags = Object.keys(given).filter((key) => key.startsWith('spark') && key !== 'spark');
  if (master === undefined)
    throw usageError(`${flagOf(flags[0])} has no use without --spark.`, 'Give --spark, or leave it out.');
  if (typeof plugin === 'object' || typeof plugin === 'function')
    throw usageError(
      'A plugin object or an inline function cannot be sent to executors.',
      'Export its function from a module, for `fn`.',
    );
  // Before the input is read, which may take long.
  checkSparkFiles(options);
  const command = attached || given.dryRun ? [] : commandFor(master, sparkConf);

  return withScratch(async (scratch) => {
    let starting: Promise<Started> | undefined;
    const cluster: Cluster = {
      options,
      async open(plan) {
        const artifacts = await packJob(plan, { options, scratch, bundled: attached });
        if (attached) return { session: attached.session, artifacts };
        starting ??= launch(master, command, sparkConf, await scratch(), plan.job.hooks.signal);
        return { session: (await starting).session, artifacts };
      },
    };
    try {
      return await use({
        isLocal: false,
        run: (request) => coordinate(request, cluster),
        passes: (request) => passesOnCluster(request, cluster),
        writeDataFiles: (request, spec) => writeOnCluster(request, spec, cluster),
      });
    } finally {
      await starting?.then(
        ({ stop }) => stop(),
        () => {},
      );
    }
  });
}
