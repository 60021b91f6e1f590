import { homedir } from 'node:os';
import { join } from 'node:path';

const REACHES_THE_HUB = /^(HF_.*|(HTTPS?|NO)_PROXY|NODE_EXTRA_CA_CERTS|SSL_CERT_(FILE|DIR))$/i;

/** Lets a command download the real model, into the developer's own cache so that it happens once. */
export const hubEnv = {
  HF_HUB_OFFLINE: undefined,
  BUCKETLINE_ONNX_RUNTIME: 'wasm',
  HF_HOME: join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'huggingface'),
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => REACHES_THE_HUB.test(name))),
};
