import { Int32, Utf8 } from 'apache-arrow';

/** Reads nothing and gives every row a 1, so that it fits any table. */
export const mark = {
  name: 'mark',
  identity: 1,
  reads: [],
  adds: [{ name: 'mark', type: new Int32() }],
  input: () => 1,
  call: async (inputs) => inputs,
};

/** Adds `name`, with the value of `column` as text. */
export const echo = (column, name) => ({
  name: 'echo',
  identity: 1,
  reads: [column],
  adds: [{ name, type: new Utf8() }],
  batch: { size: 1000 },
  input: (row) => (row[column] === null ? null : String(row[column])),
  call: async (inputs) => inputs,
});
