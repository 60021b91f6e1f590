import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { run } from '../../dist/index.js';
import { column, writeTexts } from './tables.js';
import { workdir } from './workdir.js';

/** A folder with a table of `id` and `text`, and `run` from it to out.parquet, in this process. */
export function jobFolder(rows = ['a']) {
  const work = workdir();
  const { path } = work;
  const setRows = (texts) => writeTexts(path('in.parquet'), texts);
  setRows(rows);
  const messages = [];
  const common = {
    input: path('in.parquet'),
    output: path('out.parquet'),
    cacheDir: path('cache'),
    onWarning: (line) => messages.push(line),
    onNote: (line) => messages.push(line),
  };
  return {
    ...work,
    common,
    messages,
    setRows,
    /** Resolves to the summary, or to the error. */
    go: (plugin, options = {}) => run(plugin, { ...common, ...options }).catch((error) => error),
    out: (name) => column(path('out.parquet'), name),
    write(name, text) {
      mkdirSync(dirname(path(name)), { recursive: true });
      writeFileSync(path(name), text, { mode: 0o755 });
    },
    filesWith: (text) => work.files().filter((name) => readFileSync(path(name)).includes(text)),
  };
}
