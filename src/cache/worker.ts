import { existsSync } from 'node:fs';
import { serve } from '../common/worker.js';
import { CacheFile } from './cache-file.js';
import { connect, create, isDamage } from './database.js';
import { describeFile, pruneFile, rebuildFile } from './maintenance.js';
import { type Packed, pack, unpack } from './packed.js';

export interface CacheLocation {
  /** `''` is a temporary file. */
  path: string;
  namespace: string;
  label: string;
  readOnly: boolean;
  /** Its answers are kilobytes each, and come many at a time. */
  hasLargeAnswers?: boolean;
}

let location: CacheLocation;
let file: CacheFile | undefined;
let wasReplaced = false;

function openFile(): CacheFile | undefined {
  const { path, namespace, label, readOnly } = location;
  if (!readOnly) return new CacheFile(create(path, label, location.hasLargeAnswers), namespace);
  return existsSync(path) && !wasReplaced ? new CacheFile(connect(path), namespace) : undefined;
}

/** Goes on with what can be recovered if the file turns out to be damaged. */
function withFile<T>(use: (file: CacheFile | undefined) => T): T {
  try {
    file ??= openFile();
    return use(file);
  } catch (error) {
    if (!isDamage(error) || location.path === '') throw error;
    file?.close();
    file = undefined;
    wasReplaced = true;
    if (!location.readOnly) rebuildFile(location.path, location.label, location.hasLargeAnswers);
    file = openFile();
    return use(file);
  }
}

const isDamaged = (): boolean => wasReplaced || (file?.sawDamage ?? false);

const api = {
  open(where: CacheLocation): { hasAnswers: boolean; isDamaged: boolean } {
    location = where;
    return { hasAnswers: withFile((opened) => opened?.hasAnswers() ?? false), isDamaged: isDamaged() };
  },

  lookUp(keys: string[], notBefore: number): Packed & { times: Float64Array; isDamaged: boolean } {
    const hits = withFile((opened) => opened?.lookUp(keys, notBefore) ?? keys.map(() => undefined));
    const times = Float64Array.from(hits, (hit) => hit?.answeredAt ?? 0);
    return { ...pack(hits.map((hit) => hit?.answer)), times, isDamaged: isDamaged() };
  },

  save(keys: string[], answers: Packed, answeredAt: number): { isDamaged: boolean; spare: Uint8Array } {
    withFile((opened) => opened?.save(keys, unpack(answers) as Uint8Array[], answeredAt));
    return { isDamaged: isDamaged(), spare: answers.bytes };
  },

  close(): void {
    if (!location.readOnly && location.path !== '') {
      file?.index();
      file?.checkpoint();
    }
    file?.close();
  },

  describeFile,
  pruneFile,
};

export type CacheApi = typeof api;
serve(api);
