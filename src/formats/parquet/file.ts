import { countRows } from '../../common/collections.js';
import { BucketlineError, failure, messageOf } from '../../common/errors.js';
import { hashBytes } from '../../common/hash.js';
import { bytesAsText } from '../../common/text.js';
import { openSource } from '../../storage/files.js';
import type { ByteSource } from '../../storage/store.js';
import { MAX_NESTING } from '../../table/limits.js';
import { nestingOf } from '../../table/logical-type.js';
import { CREATED_BY, type Footer, footerLength, readFooter } from './footer.js';

export const STAMP_KEY = 'bucketline';

const TAIL_GUESS = 16 * 1024;
const COPY_AGAIN = 'Copy or write the file again.';

const encryptedError = (path: string): BucketlineError =>
  failure(`${path} is encrypted.`, 'Write a decrypted copy with the tool that holds its keys.');

const tooDeep = (path: string, place = ''): BucketlineError =>
  failure(
    `${path} nests lists, structs and maps more than ${MAX_NESTING} deep${place}.`,
    'Flatten the column, or store it as JSON text.',
  );

async function readFooterBytes(source: ByteSource): Promise<Uint8Array> {
  const { path, size } = source;
  if (size === 0) throw failure(`${path} is empty.`, 'Check the step that wrote it.');
  const tail = await source.read(Math.max(0, size - TAIL_GUESS), TAIL_GUESS);
  const magic = bytesAsText(tail.subarray(-4));
  if (magic === 'PARE') throw encryptedError(path);
  if (magic !== 'PAR1' || size < 12) {
    if (bytesAsText(await source.read(0, 4)) !== 'PAR1')
      throw failure(
        `${path} is not a Parquet file.`,
        'If it is CSV or JSON, give it a name that ends in .csv or .jsonl.',
      );
    throw failure(`${path} is cut short: it has no Parquet footer after its ${size} bytes.`, COPY_AGAIN);
  }
  const length = footerLength(tail);
  if (length > size - 12) throw failure(`${path} is damaged: its footer is longer than the file.`, COPY_AGAIN);
  return length + 8 <= tail.length ? tail.subarray(-8 - length, -8) : source.read(size - 8 - length, length);
}

type ParsedFooter = Pick<FileInfo, 'id' | 'footer' | 'stamp'>;

/** A large file is opened again for each interval of its rows, and parsing its footer takes longer than reading one. */
let lastParsed: ParsedFooter | undefined;

function parseFooter(bytes: Uint8Array): ParsedFooter {
  const id = hashBytes(bytes);
  if (lastParsed?.id === id) return lastParsed;
  const footer = readFooter(bytes);
  const stamp = footer.metadata.get(STAMP_KEY);
  footer.metadata.delete(STAMP_KEY);
  const isOurs = stamp && footer.createdBy.startsWith(CREATED_BY.split(' ')[0]);
  lastParsed = { id, footer, stamp: isOurs ? bytesAsText(stamp) : undefined };
  return lastParsed;
}

export class FileInfo {
  /** It may be shared with another of the same file, and is never changed. */
  readonly footer: Footer;
  readonly rows: number;
  /** A hash of the footer. */
  readonly id: string;
  /** The stamp, if bucketline wrote the file. Other programs copy it to files that it no longer describes. */
  readonly stamp?: string;

  constructor(footerBytes: Uint8Array) {
    ({ id: this.id, footer: this.footer, stamp: this.stamp } = parseFooter(footerBytes));
    this.rows = countRows(this.footer.groups);
  }
}

export class ParquetFile extends FileInfo {
  readonly source: ByteSource;

  private constructor(source: ByteSource, footerBytes: Uint8Array) {
    super(footerBytes);
    this.source = source;
  }

  /** `path` is what errors call the file at `where`. `version` is as for `Store.open`. */
  static async open(where: string, path = where, version?: string): Promise<ParquetFile> {
    const source = { ...(await openSource(where, version)), path };
    try {
      const file = new ParquetFile(source, await readFooterBytes(source));
      if (file.footer.encrypted) throw encryptedError(path);
      const deep = file.footer.columns.find((column) => nestingOf(column) > MAX_NESTING);
      if (deep) throw tooDeep(path, ` in column "${deep.name}"`);
      return file;
    } catch (error) {
      await source.close();
      if (error instanceof BucketlineError) throw error;
      if (/call stack/.test(messageOf(error))) throw tooDeep(path);
      throw failure(`${path} is damaged: its footer is unreadable (${messageOf(error)}).`, COPY_AGAIN, error);
    }
  }

  close(): Promise<void> {
    return this.source.close();
  }
}
