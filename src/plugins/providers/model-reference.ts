import { stat } from '../../storage/files.js';
import { isLocal, resolveUserPath } from '../../storage/paths.js';
import type { Reference } from '../definition.js';
import { endpointOf } from './endpoint.js';
import { chooseModel } from './registry.js';

const localNameIn = (model: string): string | undefined => /^local:(.+)$/s.exec(model)?.[1];

/** `--model`: the files of a local model, or the variables for a provider's key and address. */
export const modelReference = (task: 'embeddings' | 'chat'): Reference => ({
  // A local model is a folder if there is one, and otherwise a hub id.
  async resolve(model, folder) {
    const name = localNameIn(model);
    if (!name || !isLocal(folder)) return model;
    const path = resolveUserPath(folder, name);
    return name.startsWith('.') || (await stat(path))?.kind === 'folder' ? `local:${path}` : model;
  },
  async collect(model, collector, flags) {
    const name = localNameIn(model);
    if (name) return `local:${await collector.addLocalModel(name)}`;
    const { provider, keyVariables } = await endpointOf(chooseModel(model, task), flags);
    collector.addVariables([keyVariables, provider.otherVariables ?? [], provider.baseUrlVariable ?? []].flat());
    return model;
  },
});
