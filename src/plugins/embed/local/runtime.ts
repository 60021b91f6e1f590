import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { basename, join } from 'node:path';
import type * as Onnx from '#onnxruntime-web';
import { cores } from '../../../common/cores.js';
import { messageOf, tryOr } from '../../../common/errors.js';
import type { Model } from './model.js';
import type { NativeCallLock } from './native/call-lock.js';
import { nativeFolder } from './native/packages.js';

export type RuntimeChoice = 'auto' | 'native' | 'wasm';

export interface Runtime {
  kind: 'native' | 'wasm';
  Tensor: typeof Onnx.Tensor;
  session: Pick<Onnx.InferenceSession, 'inputNames' | 'outputNames'>;
  run(feeds: Record<string, Onnx.Tensor>, output: string): Promise<Onnx.InferenceSession.ReturnType>;
}

const NATIVE_PACKAGE = 'onnxruntime-node';
/** Faults are thrown as well as logged, and stderr is not the runtime's to write to. */
const SILENT = { logSeverityLevel: 4 } as const;
/** Each is a Node worker with its own heap, and a pass is too small to share among many more. */
const MAX_WASM_THREADS = 16;

function requestedThreads(): number | undefined {
  const threads = Number.parseInt(process.env.OMP_NUM_THREADS ?? '', 10);
  return threads > 0 ? threads : undefined;
}

async function openNative(onnx: typeof Onnx, model: Model, lock: NativeCallLock): Promise<Runtime> {
  onnx.env.logLevel = 'fatal';
  const options = { ...SILENT, intraOpNumThreads: requestedThreads() ?? 0 };
  const session = await lock.through(() => onnx.InferenceSession.create(join(model.folder, model.graph), options));
  return {
    kind: 'native',
    Tensor: onnx.Tensor,
    session,
    run: (feeds, output) => lock.through(() => session.run(feeds, [output])),
  };
}

async function openWasm({ folder, graph, externalWeights }: Model): Promise<Runtime> {
  const onnx = await import('#onnxruntime-web');
  onnx.env.logLevel = 'fatal';
  onnx.env.wasm.numThreads = requestedThreads() ?? Math.min(cores(), MAX_WASM_THREADS);
  const externalData = externalWeights
    ? [{ path: basename(externalWeights), data: await readFile(join(folder, externalWeights)) }]
    : undefined;
  const session = await onnx.InferenceSession.create(await readFile(join(folder, graph)), { ...SILENT, externalData });
  return { kind: 'wasm', Tensor: onnx.Tensor, session, run: (feeds, output) => session.run(feeds, [output]) };
}

/** The onnxruntime-node that is installed beside bucketline, or else the one that was downloaded. */
function requireNative(): typeof Onnx | undefined {
  const require = createRequire(import.meta.url);
  const installed = tryOr(() => require.resolve(NATIVE_PACKAGE));
  const folder = nativeFolder();
  if (!installed && !existsSync(folder)) return undefined;
  try {
    return require(installed ?? join(folder, 'node_modules', NATIVE_PACKAGE));
  } catch (error) {
    const cause = messageOf(error).split('\n')[0];
    throw new Error(installed ? cause : `${cause} (delete ${folder} to download it again)`);
  }
}

/** Loads the network into onnxruntime-node if that is there, and otherwise into onnxruntime-web. */
export async function openRuntime(
  model: Model,
  choice: RuntimeChoice,
  lock: NativeCallLock,
): Promise<{ runtime?: Runtime; nativeFault?: string }> {
  let nativeFault: string | undefined;
  try {
    const native = choice === 'wasm' ? undefined : await lock.through(async () => requireNative());
    if (native) return { runtime: await openNative(native, model, lock) };
  } catch (error) {
    nativeFault = messageOf(error);
  }
  return { runtime: choice === 'native' ? undefined : await openWasm(model), nativeFault };
}
