import { readFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import type * as Onnx from 'onnxruntime-web';
import { cores } from '../../../common/cores.js';
import { messageOf } from '../../../common/errors.js';
import type { Model } from './model.js';
import type { NativeCallLock } from './native-call-lock.js';

export interface Runtime {
  kind: 'native' | 'wasm';
  /** Why onnxruntime-node is not used although it is installed. */
  nativeFault?: string;
  Tensor: typeof Onnx.Tensor;
  session: Pick<Onnx.InferenceSession, 'inputNames' | 'outputNames'>;
  run(feeds: Record<string, Onnx.Tensor>, output: string): Promise<Onnx.InferenceSession.ReturnType>;
}

/** An optional peer, which the compiler must not look for. */
const NATIVE_PACKAGE: string = 'onnxruntime-node';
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
  const onnx = await import('onnxruntime-web');
  onnx.env.logLevel = 'fatal';
  onnx.env.wasm.numThreads = requestedThreads() ?? Math.min(cores(), MAX_WASM_THREADS);
  const externalData = externalWeights
    ? [{ path: basename(externalWeights), data: await readFile(join(folder, externalWeights)) }]
    : undefined;
  const session = await onnx.InferenceSession.create(await readFile(join(folder, graph)), { ...SILENT, externalData });
  return { kind: 'wasm', Tensor: onnx.Tensor, session, run: (feeds, output) => session.run(feeds, [output]) };
}

/** Loads the network into onnxruntime-node if that can be imported, and into onnxruntime-web otherwise. */
export async function openRuntime(model: Model, lock: NativeCallLock): Promise<Runtime> {
  let native: typeof Onnx;
  try {
    native = (await lock.through(() => import(NATIVE_PACKAGE))).default;
  } catch (error) {
    const isAbsent = messageOf(error).includes(`Cannot find package '${NATIVE_PACKAGE}'`);
    return { ...(await openWasm(model)), nativeFault: isAbsent ? undefined : messageOf(error).split('\n')[0] };
  }
  return openNative(native, model, lock);
}
