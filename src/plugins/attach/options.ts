import { names, text } from '../../common/option-types.js';
import type { Declarations } from '../../common/options.js';

export const attachOptions = {
  attach: {
    type: names,
    help: 'send the image, PDF or audio clip in this column: bytes, a path or a URL; may be repeated',
  },
  attachFrom: {
    type: text,
    placeholder: 'folder|url',
    isPath: true,
    help: 'where the paths and URLs of --attach must lie; without it, only bytes are taken',
  },
} satisfies Declarations;
