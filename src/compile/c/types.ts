import type { Scalar } from '../../plugins/fn/wasm/abi.js';
import { type SourceType, UnsupportedSignatureError } from '../declaration.js';

/** What is read of a node in the output of clang's `-ast-dump=json`. */
export interface Node {
  id: string;
  kind: string;
  name?: string;
  loc?: Location;
  type?: { qualType: string };
  inner?: Node[];
  decl?: { id: string };
  tagUsed?: string;
  completeDefinition?: boolean;
  storageClass?: string;
  inline?: boolean;
  variadic?: boolean;
}

interface Location {
  offset?: number;
  includedFrom?: object;
  expansionLoc?: Location;
}

/** A type with its typedefs resolved. */
export type CType = { isConst: boolean } & (
  | { form: 'plain'; name: string }
  | { form: 'struct'; name: string; record: Node }
  | { form: 'pointer'; to: CType; isNullable: boolean }
  | { form: 'callback'; takes: string }
);

const EXACT: Record<string, Scalar> = {
  double: 'float64',
  float: 'float32',
  int: 'int32',
  long: 'int32',
  'long long': 'int64',
  _Bool: 'bool',
  bool: 'bool',
};
/** A column could hold values that these cannot, so they are only results. */
const WIDENED: Record<string, Scalar> = {
  'signed char': 'int32',
  'unsigned char': 'int32',
  short: 'int32',
  'unsigned short': 'int32',
  'unsigned int': 'int64',
  'unsigned long': 'int64',
};
const QUALIFIERS = /\b(const|volatile|restrict|__restrict|_Nullable|_Nonnull)\b/g;

export const childrenOf = (node: Node, kind: string): Node[] => node.inner?.filter((each) => each.kind === kind) ?? [];
export const typeTextOf = (node: Node): string => node.type?.qualType ?? '';
export const isText = (type: CType): boolean =>
  type.form === 'pointer' && type.to.form === 'plain' && type.to.name === 'char';

/** Clang gives the types of parameters and fields only as text, so that is read, with the file's typedefs and structs. */
export function typesOf(unit: Node) {
  const typedefs = new Map(childrenOf(unit, 'TypedefDecl').map((node) => [node.name, node]));
  const structs = childrenOf(unit, 'RecordDecl').filter((node) => node.completeDefinition && node.tagUsed === 'struct');

  function structBehind(typedef: Node): Node | undefined {
    let [type] = typedef.inner ?? [];
    if (type?.kind === 'ElaboratedType') [type] = type.inner ?? [];
    return type?.kind === 'RecordType' ? structs.find(({ id }) => id === type.decl?.id) : undefined;
  }

  function resolve(text: string, seen: readonly string[] = []): CType {
    const takes = /^void \(\*[\w ]*\)\(([^(),]+)\)$/.exec(text)?.[1];
    if (takes) return { form: 'callback', takes, isConst: false };
    const [, pointee, last] = /^(?:(.*)\*)?([^*]*)$/s.exec(text) ?? [];
    const [isConst, isNullable] = [/\bconst\b/.test(last), /\b_Nullable\b/.test(last)];
    if (/[[(]/.test(text)) return { form: 'plain', name: text, isConst };
    if (pointee) return { form: 'pointer', to: resolve(pointee, seen), isConst, isNullable };

    const name = last.replace(QUALIFIERS, '').trim();
    const typedef = seen.includes(name) ? undefined : typedefs.get(name);
    const record = typedef ? structBehind(typedef) : structs.find((each) => `struct ${each.name}` === name);
    if (record) return { form: 'struct', name, record, isConst };
    if (!typedef) return { form: 'plain', name, isConst };
    const meant = resolve(typeTextOf(typedef), [...seen, name]);
    return { ...meant, isConst: isConst || meant.isConst, ...(isNullable && { isNullable }) };
  }

  /** `what` names the type in a refusal. */
  function shapeOf(type: CType, what: string, direction: 'in' | 'out', isField = false): SourceType {
    const plain = { fields: [], boxed: false, canBeNull: false, takesNull: false };
    if (type.form === 'pointer') {
      if (isText(type))
        return { ...plain, kind: 'string', spelling: 'char *', canBeNull: true, takesNull: type.isNullable };
      if (type.to.form !== 'pointer') {
        const shape = shapeOf(type.to, what, direction, isField);
        // A struct is often passed by pointer only to save a copy. A number has no such reason.
        return { ...shape, boxed: true, canBeNull: true, takesNull: type.isNullable || shape.kind !== 'struct' };
      }
    }
    if (type.form === 'struct') {
      if (isField) throw new UnsupportedSignatureError(`${what}, and structs do not nest`);
      const fields = childrenOf(type.record, 'FieldDecl').map((field) => {
        const { name } = field;
        if (!name) throw new UnsupportedSignatureError(`${what}, which has a field without a name`);
        const label = `${what}, whose field ${name} is ${typeTextOf(field)}`;
        return { name, shape: shapeOf(resolve(typeTextOf(field)), label, direction, true) };
      });
      if (fields.length > 0) return { ...plain, kind: 'struct', spelling: type.name, fields };
    }
    if (type.form === 'plain') {
      const known = direction === 'in' ? EXACT : { ...EXACT, ...WIDENED };
      if (Object.hasOwn(known, type.name)) return { ...plain, kind: known[type.name], spelling: type.name };
      if (/^(un)?signed|^short$/.test(type.name))
        throw new UnsupportedSignatureError(`${what}, where int32_t or int64_t would do`);
    }
    throw new UnsupportedSignatureError(what);
  }

  return { resolve, shapeOf };
}
