/** DuckDB's functions and keywords that read the clock or a random number. A test holds this list to DuckDB's catalogue. */
const VOLATILE = new RegExp(
  [
    String.raw`\b(now|today|age|ago|random|uuid(v[47])?|gen_random_uuid|transaction_timestamp|get_current_\w+|current_local\w+|pg_\w+_time)"?\s*\(`,
    String.raw`\b(current_(date|time|timestamp)|localtime(stamp)?|tablesample|using\s+sample)\b`,
  ].join('|'),
  'i',
);

/** Whether SQL may give other rows each time, from the same table. A false alarm costs only reading the table again. */
export const isVolatile = (sql: unknown): boolean =>
  typeof sql === 'string' && VOLATILE.test(sql.replace(/\/\*.*?\*\//gs, ' '));
