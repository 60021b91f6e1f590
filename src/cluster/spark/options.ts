// Help is made from this file, so it imports nothing heavy.
import * as types from '../../common/option-types.js';
import type { Declarations, OptionType } from '../../common/options.js';

const settings: OptionType<types.Pairs<string | number | boolean>, string[]> = {
  placeholder: 'key=value',
  repeats: 'apart',
  parse(given) {
    const all = types.entriesOf(given).map((pair) => pair.join('='));
    const isValid = all.every((each) => /^[^=\s]+=/.test(each));
    types.expect(isValid, 'a key and a value, such as spark.executor.cores=4');
    return all;
  },
};

export const sparkOptions = {
  spark: {
    type: types.text,
    placeholder: 'master',
    help: 'enrich on Spark: a master such as yarn or spark://host:7077, or sc://host for Spark Connect',
  },
  sparkConf: { type: settings, help: 'a setting for Spark; may be repeated' },
  sparkShards: {
    type: types.wholeNumber(1),
    help: "tasks to cut the work into (default: the cluster's cores, or more)",
  },
  sparkInclude: {
    type: types.texts,
    placeholder: 'path',
    help: 'a file or folder that your code reads, for the executors; may be repeated',
  },
  sparkEnv: { type: types.names, placeholder: 'A,B', help: 'variables that your code reads, for the executors' },
  sparkRuntime: {
    type: types.text,
    placeholder: 'file.tar.gz',
    help: "a bundle made for the executors' platform, if that is not this machine's",
  },
} satisfies Declarations;
