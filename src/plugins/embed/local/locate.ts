import { existsSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { BucketlineError, failure, usageError } from '../../../common/errors.js';
import type { BackendOptions } from '../backend.js';
import { RepoCache } from './hub/cache.js';
import { expandHome, readHubSettings } from './hub/settings.js';
import { EXPORT_REMEDY, externalWeightsOf, GRAPH_FILES, type Model, missingFiles } from './model.js';

/** `name` or `owner/name`, then perhaps `@` and a branch, tag or commit. No part can lead out of the cache. */
export const HUB_ID: RegExp = /^(?<id>\w[\w.-]*(?:\/\w[\w.-]*)?)(?:@(?<revision>\w[\w.-]*(?:\/\w[\w.-]*)*))?$/;

function modelIn(folder: string, name: string, repair: string): Model {
  const has = (file: string) => existsSync(join(folder, file));
  const missing = missingFiles(has);
  if (missing) throw usageError(`The model folder ${name} has ${missing}.`, EXPORT_REMEDY);
  const graph = GRAPH_FILES.find(has) as string;
  return { name, folder, graph, externalWeights: [externalWeightsOf(graph)].find(has), repair };
}

async function hubModel(id: string, revision: string, options: BackendOptions): Promise<Model | undefined> {
  const settings = readHubSettings();
  const cache = new RepoCache(settings.cacheFolder, id);
  let commit = cache.usableCommit(revision, { trustAbsence: settings.offline || !!options.offline });
  if (!commit) {
    if (options.dryRun) return undefined;
    if (options.offline)
      throw new BucketlineError(
        'try-later',
        `--offline: the model ${options.model} is not in ${settings.cacheFolder}.`,
        'Run once without --offline, to download it.',
      );
    if (settings.offline)
      throw failure(
        `The model ${options.model} is not in ${settings.cacheFolder}, and HF_HUB_OFFLINE forbids downloading it.`,
        'Unset HF_HUB_OFFLINE for one run, or copy the model here and name it with --model local:<folder>.',
      );
    const { downloadModel } = await import('./hub/download.js');
    commit = await downloadModel({ id, revision }, cache, settings, options);
  }
  const repair = `Delete ${cache.folder} and run the same command again to download it anew.`;
  return modelIn(cache.snapshot(commit), options.model, repair);
}

/** Finds the model's files, and downloads them if need be. Undefined if a dry run would have to download. */
export async function locateModel(options: BackendOptions): Promise<Model | undefined> {
  const { model: name } = options;
  const folder = resolve(expandHome(name));
  const exists = name !== '' && existsSync(folder);
  if (exists && statSync(folder).isDirectory())
    return modelIn(folder, name, `Check that ${folder} holds a whole ONNX export of a text embedding model.`);
  const { id, revision = 'main' } = HUB_ID.exec(name)?.groups ?? {};
  if (id && !exists) return hubModel(id, revision, options);
  throw usageError(
    exists ? `The model ${name} is a file, not a folder.` : `There is no model folder "${name}".`,
    'After local: give the folder that holds tokenizer.json, or a hub id such as Xenova/all-MiniLM-L6-v2.',
  );
}
