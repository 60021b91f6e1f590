// Far above real use. They turn a hostile or broken file into a quick error rather than a crash. docs/inputs.md lists them.

export const MAX_VALUE_BYTES = 128_000_000;
/** Lists, structs and maps inside each other. */
export const MAX_NESTING = 16;
export const MAX_PARTITIONS = 100_000;

/** What is decoded at once. A larger row group is read in windows of equal numbers of rows. */
export const WINDOW_BYTES = 8 * 2 ** 20;
