import type { Value } from '../../common/value.js';
import type { Sink } from '../../storage/store.js';
import { describeColumn, type TableSchema } from '../../table/columns.js';
import { rowReader } from '../../table/values.js';
import type { TableWriter } from '../table-writer.js';
import { renderRows, type TableView } from './render-rows.js';

/** The widths of the columns are chosen anew for each so many rows. */
const PAGE_ROWS = 200;

export function tableWriter(sink: Sink, { columns }: TableSchema, view: TableView = {}): TableWriter {
  const rows: Array<Record<string, Value>> = [];
  let pages = 0;
  async function writePage(): Promise<void> {
    const text = renderRows(columns.map(describeColumn), rows.splice(0), view);
    await sink.write([Buffer.from(`${pages++ > 0 ? '\n' : ''}${text}\n`)]);
  }
  return {
    async add(batch) {
      const rowAt = rowReader(batch);
      for (let row = 0; row < batch.rows; row++) if (rows.push(rowAt(row)) === PAGE_ROWS) await writePage();
    },
    async finish() {
      if (rows.length > 0 || pages === 0) await writePage();
      await sink.finish();
    },
  };
}
