import { Utf8 } from 'apache-arrow';

/** Text that Parquet marks as JSON. Arrow has no type for that, so it is this one object that says so. */
export const JSON_TYPE: Utf8 = new Utf8();
