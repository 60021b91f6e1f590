import { readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { cacheHome } from '../../../../common/cache-home.js';
import { tryOr } from '../../../../common/errors.js';
import { MAX_TIMER_MS } from '../../../../common/timers.js';

/** The HF_* variables, read as Python's huggingface_hub reads them. */
export interface HubSettings {
  cacheFolder: string;
  endpoint: string;
  offline: boolean;
  /** How long the hub may stay silent. */
  timeoutMs: number;
  readToken(): string | undefined;
}

const DEFAULT_TIMEOUT_SECONDS = 10;

export const expandHome = (path: string): string => path.replace(/^~(?=$|[\\/])/, () => homedir());

const isOn = (value = ''): boolean => ['1', 'ON', 'YES', 'TRUE'].includes(value.toUpperCase());
const pathFrom = (value?: string): string | undefined => (value ? resolve(expandHome(value)) : undefined);
const hubHome = (): string => pathFrom(process.env.HF_HOME) ?? join(cacheHome(), 'huggingface');

function readToken(): string | undefined {
  const { HF_TOKEN, HF_TOKEN_PATH, HF_HUB_DISABLE_IMPLICIT_TOKEN } = process.env;
  if (isOn(HF_HUB_DISABLE_IMPLICIT_TOKEN)) return undefined;
  const readStored = () => readFileSync(pathFrom(HF_TOKEN_PATH) ?? join(hubHome(), 'token'), 'utf8').trim();
  return HF_TOKEN?.trim() || tryOr(readStored);
}

export function readHubSettings(): HubSettings {
  const { env } = process;
  const seconds = Number(env.HF_HUB_DOWNLOAD_TIMEOUT);
  return {
    cacheFolder: pathFrom(env.HF_HUB_CACHE || env.HUGGINGFACE_HUB_CACHE) ?? join(hubHome(), 'hub'),
    endpoint: (env.HF_ENDPOINT || 'https://huggingface.co').replace(/\/+$/, ''),
    offline: isOn(env.HF_HUB_OFFLINE),
    timeoutMs: Math.min(Math.ceil((seconds > 0 ? seconds : DEFAULT_TIMEOUT_SECONDS) * 1000), MAX_TIMER_MS),
    readToken,
  };
}

export interface Repo {
  id: string;
  revision: string;
}
