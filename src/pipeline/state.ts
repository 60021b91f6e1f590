import { failure, tryOr } from '../common/errors.js';
import { formatDuration, plural } from '../common/format.js';
import { readText, writeAtomically } from '../storage/files.js';
import { join } from '../storage/paths.js';

const FORMAT = 1;

/** What a step depends on and what it made, as hashes. */
export interface Fingerprint {
  settings: string;
  code: string;
  inputs: string;
  /** Undefined if there is none. */
  output?: string;
}

/** What is remembered of a step that finished. To lose it costs time, and no money. */
export interface Finished extends Fingerprint {
  rows: number;
  failed: number;
  /** Times are in ms since 1970. */
  oldestAnswer: number;
  /** When the `--refresh` that it ran under began. */
  refresh?: number;
}

/** From the moment that a step begins until it has finished, only that is remembered. */
export type State = Finished | 'unfinished';

const pathOf = (workFolder: string, step: string): string => join(workFolder, 'steps', `${step}.json`);

export async function readState(workFolder: string, step: string): Promise<State | undefined> {
  const path = pathOf(workFolder, step);
  const text = await readText(path);
  if (text === undefined) return undefined;
  const stored: { format?: number; finished?: Finished } | undefined = tryOr(() => JSON.parse(text));
  if ((stored?.format ?? 0) > FORMAT)
    throw failure(`${path} is of format ${stored?.format}, from a newer bucketline.`, 'Upgrade, or remove the file.');
  return stored?.finished ?? 'unfinished';
}

export function writeState(workFolder: string, step: string, state: State, staging: string): Promise<void> {
  const stored = { format: FORMAT, finished: state === 'unfinished' ? undefined : state };
  return writeAtomically(pathOf(workFolder, step), `${JSON.stringify(stored, null, 2)}\n`, staging);
}

/** Why a step has to run, unless it is up to date. */
export function staleReason(
  state: State | undefined,
  now: Fingerprint,
  maxAgeMs: number | undefined,
): string | undefined {
  if (!state) return 'it is new';
  if (state === 'unfinished') return 'its last run did not finish';
  if (state.settings !== now.settings) return 'its settings changed';
  if (state.code !== now.code) return 'its code or model changed';
  if (state.inputs !== now.inputs) return 'its input changed';
  if (state.output !== now.output) return `its output ${now.output === undefined ? 'is missing' : 'was changed'}`;
  if (state.failed > 0) return `${plural(state.failed, 'row')} failed last time`;
  const ageMs = Date.now() - state.oldestAnswer;
  return ageMs > (maxAgeMs ?? ageMs) ? `it has answers that are ${formatDuration(ageMs / 1000)} old` : undefined;
}
