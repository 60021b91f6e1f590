import { DuckDBInstance } from '@duckdb/node-api';

/** The values of a query's rows, one after another. */
export async function duckdb(sql) {
  const instance = await DuckDBInstance.create();
  const connection = await instance.connect();
  const rows = (await connection.runAndReadAll(sql)).getRows();
  connection.closeSync();
  instance.closeSync();
  return rows.flat();
}
