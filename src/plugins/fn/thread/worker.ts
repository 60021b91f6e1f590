import { Console } from 'node:console';
import { Writable } from 'node:stream';
import { types } from 'node:util';
import { workerData } from 'node:worker_threads';
import { notify, serve } from '../../../common/worker.js';
import { SIGNATURE } from '../define.js';
import { importModule, type UserFunction } from '../load/import-module.js';
import { callChunk } from './chunks.js';
import { type Compiled, Invoker, logLine } from './invoker.js';
import {
  type CallPosition,
  type FunctionWorker,
  type LogLine,
  type ModuleInfo,
  type ModuleSource,
  type Setup,
  type ThreadRequest,
  toFunctionError,
} from './protocol.js';
import { callRows } from './rows.js';

const { source, progress }: { source: ModuleSource; progress: Int32Array } = workerData;
const print = (line: string): void => notify({ line } satisfies LogLine);

// Node's own console would need this thread to be idle before a line could leave it.
const lines = new Writable({
  write(text, _, next) {
    if (text.length > 0) print(String(text).replace(/\n$/, ''));
    next();
  },
});
Object.assign(console, new Console(lines));
for (const stream of [process.stdout, process.stderr]) stream.write = lines.write.bind(lines);

const script = source.kind === 'script' ? importModule(source.path) : undefined;
script?.catch(() => {});
let invoker: Promise<Invoker>;
let current: CallPosition;

async function describe(): Promise<ModuleInfo> {
  const { functions = [], code = { hash: '' } } = (await script) ?? {};
  const infoOf = ([name, body]: [string, UserFunction]) => ({
    name,
    isAsync: types.isAsyncFunction(body) || body.constructor.name.startsWith('Async'),
    declared: (body as { [SIGNATURE]?: unknown })[SIGNATURE],
  });
  return { ...code, functions: [...functions].map(infoOf) };
}

async function prepare(setup: Setup): Promise<Invoker> {
  const { signature, params } = setup;
  if (source.kind === 'script')
    return new Invoker(setup, { script: (await script)?.functions.get(signature.name) as UserFunction }, print);
  const { wasmCaller } = await import('../wasm/host.js');
  const log = (line: string): void => print(logLine(current, [line]));
  const compiled: Compiled = wasmCaller(source.module, signature, {
    params,
    maxMemoryBytes: source.maxMemoryBytes,
    log,
  });
  return new Invoker(setup, { compiled }, print);
}

function working(unit: number): void {
  progress[0] = unit;
}

async function answer(request: ThreadRequest, setup: Setup | undefined, signal: AbortSignal): Promise<unknown> {
  if (setup) invoker = prepare(setup);
  if (!('place' in request)) return request.method === 'describe' ? describe() : undefined;
  const ready = await invoker;
  current = request.place;
  const result = await (request.method === 'rows'
    ? callRows(ready, request.inputs, request.place, signal)
    : callChunk(ready, request, { signal, working }));
  (await script)?.checkLaterImports((line) => notify({ line, isWarning: true } satisfies LogLine));
  return result;
}

serve({ answer } satisfies FunctionWorker, toFunctionError);
