import { sum } from '../../../../common/collections.js';
import { failure, throwIfStopped } from '../../../../common/errors.js';
import type { Hooks } from '../../../../common/hooks.js';
import { CONFIG_FILES, EXPORT_REMEDY, externalWeightsOf, GRAPH_FILES, missingFiles, TOKENIZER_FILE } from '../model.js';
import type { RepoCache } from './cache.js';
import { HubClient, type RemoteFile } from './client.js';
import { downloadFailure, unknownModel } from './errors.js';
import { fetchBlob } from './fetch-blob.js';
import type { HubSettings, Repo } from './settings.js';

interface DownloadPlan {
  commit: string;
  /** The network is last, so that a cache that holds it holds the rest. */
  files: RemoteFile[];
  absent: string[];
}

async function planDownload(hub: HubClient, repo: Repo): Promise<DownloadPlan> {
  const found = new Map<string, RemoteFile>();
  const absent: string[] = [];
  let commit: string | undefined;
  async function look(name: string): Promise<void> {
    // The first file fixes the commit, so that a push in the meantime cannot mix two versions.
    const file = await hub.describe(name, commit ?? repo.revision);
    commit ??= file?.commit;
    if (file) found.set(name, file);
    else absent.push(name);
  }

  for (const name of [TOKENIZER_FILE, CONFIG_FILES.network]) if (!commit) await look(name);
  if (!commit) throw unknownModel(repo, hub.origin);
  await Promise.all([...Object.values(CONFIG_FILES), ...GRAPH_FILES].map(look));
  const missing = missingFiles((name) => found.has(name));
  if (missing) throw failure(`The model ${repo.id} has ${missing}.`, EXPORT_REMEDY);

  const graph = GRAPH_FILES.find((name) => found.has(name)) as string;
  await look(externalWeightsOf(graph));
  const order = [...Object.values(CONFIG_FILES), TOKENIZER_FILE, externalWeightsOf(graph), graph];
  return { commit, files: order.flatMap((name) => found.get(name) ?? []), absent };
}

/** Brings the model's files into the cache, and returns the commit that they belong to. */
export async function downloadModel(
  repo: Repo,
  cache: RepoCache,
  settings: HubSettings,
  { signal, onProgress }: Hooks,
): Promise<string> {
  const hub = new HubClient(repo, settings, signal);
  try {
    const { commit, files, absent } = await planDownload(hub, repo);
    await cache.removeStaleDrafts();
    for (const name of absent) await cache.markAbsent(commit, name);

    const total = sum(files, (file) => file.size ?? 0);
    let finished = 0;
    const report = (bytes: number) =>
      onProgress?.({ phase: 'download', subject: repo.id, done: Math.min(finished + bytes, total), total });
    for (const file of files) {
      report(0);
      await cache.link(commit, file.name, await fetchBlob(hub, cache, file, report));
      finished += file.size ?? 0;
    }
    await cache.writeRef(repo.revision, commit);
    return commit;
  } catch (error) {
    throwIfStopped(signal);
    throw downloadFailure(error, repo, hub.origin, settings.cacheFolder);
  } finally {
    await hub.close();
  }
}
