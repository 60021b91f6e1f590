// A module sets the limits of a memory that it defines, and the host those of one that it imports. So on loading, the
// definition becomes an import. Its name holds the module's own limits, which thus go with it to any thread.
import { usageError } from '../../../common/errors.js';
import { encodeName, encodeNumber, joinSections, Reader, readSections, SECTION_IDS, type Section } from './binary.js';

export const MEMORY_IMPORT = 'bucketline:memory';

const PAGE_BYTES = 65_536;
const MAX_PAGES = 65_536;
const MAX_TABLE_ENTRIES = 1_000_000;
const FUNCTION_TYPE = 0x60;
const MEMORY_KIND = 2;
/** i32, i64, f32, f64, v128, funcref and externref. */
const VALUE_TYPES = [0x7f, 0x7e, 0x7d, 0x7c, 0x7b, 0x70, 0x6f];

/** Rewrites a valid module so that all that it can grow is bounded. */
export function withImportedMemory(module: Uint8Array, path: string): Uint8Array<ArrayBuffer> {
  function refuse(what: string): never {
    throw usageError(
      `${path} has ${what}, which the memory cap cannot hold.`,
      'Build it for plain wasm32: one memory, no threads and no garbage-collected types.',
    );
  }
  const sections = readSections(module);
  const read = (id: number): Reader => new Reader(sections.find((each) => each.id === id)?.body ?? Uint8Array.of(0));
  function limitsOf(reader: Reader): { initial: number; maximum?: number } {
    const flags = reader.number();
    if (flags > 1) refuse('a shared or 64-bit memory or table');
    return { initial: reader.number(), maximum: flags === 1 ? reader.number() : undefined };
  }
  function valueType(reader: Reader): number {
    const type = reader.number();
    return VALUE_TYPES.includes(type) ? type : refuse('typed references');
  }

  const types = read(SECTION_IDS.type);
  types.list(() => {
    if (types.number() !== FUNCTION_TYPE) refuse('garbage-collected types');
    return [types.list(() => valueType(types)), types.list(() => valueType(types))];
  });

  const tableReader = read(SECTION_IDS.table);
  const tables = tableReader.list(() => ({ type: valueType(tableReader), ...limitsOf(tableReader) }));
  const share = Math.floor(MAX_TABLE_ENTRIES / tables.length);
  const boundedTables = tables.flatMap(({ type, initial, maximum = share }) =>
    initial > share
      ? refuse(`a table of ${initial} entries`)
      : [type, 1, ...encodeNumber(initial), ...encodeNumber(Math.min(maximum, share))],
  );

  const memoryReader = read(SECTION_IDS.memory);
  const memories = memoryReader.list(() => limitsOf(memoryReader));
  if (memories.length !== 1) refuse(`${memories.length} memories`);
  const [{ initial, maximum = MAX_PAGES }] = memories;
  const imports = read(SECTION_IDS.import);
  const moreImports = Buffer.concat([
    Buffer.from(encodeNumber(imports.number() + 1)),
    imports.bytes(imports.left),
    Buffer.from([...encodeName(MEMORY_IMPORT), ...encodeName(`${initial}-${maximum}`)]),
    Buffer.from([MEMORY_KIND, 0, ...encodeNumber(initial)]),
  ]);

  return joinSections(
    sections.flatMap((section): Section[] => {
      const { id } = section;
      if (id === SECTION_IDS.type) return [section, { id: SECTION_IDS.import, body: moreImports }];
      if (id === SECTION_IDS.table)
        return [{ id, body: Buffer.from(encodeNumber(tables.length).concat(boundedTables)) }];
      return id === SECTION_IDS.import || id === SECTION_IDS.memory ? [] : [section];
    }),
  );
}

/** A memory for a rewritten module and the name to import it by, or nothing if it would start above the cap. */
export function cappedMemory(
  module: WebAssembly.Module,
  maxBytes: number,
): { name: string; memory: WebAssembly.Memory } | undefined {
  const name = WebAssembly.Module.imports(module).find((each) => each.module === MEMORY_IMPORT)?.name;
  if (name === undefined) throw new Error('The module did not come from loadModule.');
  const [initial, declared] = name.split('-').map(Number);
  const maximum = Math.min(declared, Math.floor(maxBytes / PAGE_BYTES));
  return initial > maximum ? undefined : { name, memory: new WebAssembly.Memory({ initial, maximum }) };
}
