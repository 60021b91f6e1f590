// Help is made from this file, so it imports nothing heavy.
import * as types from '../../common/option-types.js';
import type { Declarations } from '../../common/options.js';

export const packingOptions = {
  include: {
    type: types.texts,
    placeholder: 'path',
    help: 'a file or folder that the job reads; a module brings what it imports; may be repeated',
  },
  node: {
    type: types.text,
    placeholder: 'file',
    help: "a Node executable for the cluster's machines (default: the one that runs this)",
  },
} satisfies Declarations;

export const bundleOptions = {
  output: { type: types.text, placeholder: 'file.tar.gz', short: 'o', required: true, help: 'the archive to write' },
  model: { type: types.texts, placeholder: 'local:name', help: 'a local model to pack; may be repeated' },
  ...packingOptions,
} satisfies Declarations;
