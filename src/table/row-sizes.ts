import { type Data, DataType } from 'apache-arrow';

/** `edges` has where each row starts in `data`, and where the last ends. Outside a list, that is the row's number. */
function addSizes(sizes: Float64Array, data: Data, edges?: Int32Array): void {
  const offsets = data.valueOffsets as Int32Array;
  const follow = (): Int32Array => edges?.map((edge) => offsets[edge]) ?? offsets;
  const add = (ends: Int32Array, width: number): void => {
    for (let row = 0; row < sizes.length; row++) sizes[row] += width * (ends[row + 1] - ends[row]);
  };
  if (DataType.isStruct(data.type)) addSizes(sizes, data.children[0], edges);
  else if (DataType.isList(data.type)) addSizes(sizes, data.children[0], follow());
  else if (DataType.isBinary(data.type)) add(follow(), 1);
  else if (edges || DataType.isFixedSizeBinary(data.type))
    add(edges ?? new Int32Array(sizes.length + 1).map((_, row) => row), data.stride * data.ArrayType.BYTES_PER_ELEMENT);
}

export function rowSizes(leaves: readonly Data[], rows: number): Float64Array {
  const sizes = new Float64Array(rows);
  for (const data of leaves) addSizes(sizes, data);
  return sizes;
}
