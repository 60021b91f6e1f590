import {
  type Declaration,
  type FoundFunction,
  type Input,
  type SourceFile,
  UnsupportedSignatureError,
} from '../declaration.js';
import { childrenOf, isText, type Node, typesOf, typeTextOf } from './types.js';

function readFunction(node: Node, name: string, { resolve, shapeOf }: ReturnType<typeof typesOf>): Declaration {
  if (node.variadic) throw new UnsupportedSignatureError('it takes any number of arguments');
  const parameters = childrenOf(node, 'ParmVarDecl').map((each) => {
    if (!each.name) throw new UnsupportedSignatureError('an argument has no name');
    const spelling = typeTextOf(each);
    return { name: each.name, spelling, type: resolve(spelling), what: `${each.name} is ${spelling}` };
  });
  const returned = typeTextOf(node).split('(')[0].trim();
  const emit = parameters.at(-1)?.type;

  if (emit?.form !== 'callback') {
    if (returned === 'void')
      throw new UnsupportedSignatureError('it returns nothing (return a struct for several results)');
    const inputs = parameters.map(({ name, spelling, type, what }): Input => {
      const shape = shapeOf(type, what, 'in');
      if (type.form === 'pointer' && shape.boxed && shape.kind !== 'struct' && !type.to.isConst)
        throw new UnsupportedSignatureError(
          `${what} (a number that may be null is a pointer to const; results are returned)`,
        );
      return { name, spelling, shape, isConstant: false };
    });
    return { name, mode: 'row', inputs, result: shapeOf(resolve(returned), `it returns ${returned}`, 'out') };
  }

  const [count, ...rest] = parameters.slice(0, -1);
  if (returned !== 'void' || count?.type.form !== 'plain' || !/^(unsigned )?(int|long)$/.test(count.type.name))
    throw new UnsupportedSignatureError(`a table function is declared as void ${name}(size_t rows, …, void emit(Row))`);
  const inputs = rest.map(({ name, spelling, type, what }): Input => {
    const isColumn = type.form === 'pointer' && !isText(type);
    return { name, spelling, shape: shapeOf(isColumn ? type.to : type, what, 'in'), isConstant: !isColumn };
  });
  return { name, mode: 'table', inputs, result: shapeOf(resolve(emit.takes), `it emits ${emit.takes}`, 'out') };
}

/** The functions that a file itself defines for others to call. */
export function functionsIn(unit: Node, { path, bytes }: SourceFile): FoundFunction[] {
  const types = typesOf(unit);
  const declarations = childrenOf(unit, 'FunctionDecl');
  // A definition need not repeat the `static` of its prototype.
  const hidden = new Set(
    declarations.filter((node) => node.storageClass === 'static' || node.inline).map(({ name }) => name),
  );
  return declarations.flatMap((node) => {
    const { name = '' } = node;
    const place = node.loc?.expansionLoc ?? node.loc;
    if (place?.includedFrom || hidden.has(name) || name === 'main' || childrenOf(node, 'CompoundStmt').length === 0)
      return [];
    const line = bytes.toString('latin1', 0, place?.offset).split('\n').length;
    return [{ name, where: `${path}:${line}`, read: () => readFunction(node, name, types) }];
  });
}
