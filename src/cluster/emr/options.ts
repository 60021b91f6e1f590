// Help is made from this file, so it imports nothing heavy.
import * as types from '../../common/option-types.js';
import type { Declarations, OptionType } from '../../common/options.js';
import { packingOptions } from '../bundle/options.js';
import { instanceType, sizeOptions } from '../sizing/options.js';
import { sparkOptions } from '../spark/options.js';

const label = types.matching('name', 'a name of 1 to 256 characters', /^\P{Cc}{1,256}$/u);

/** It becomes part of Spark's arguments, where a comma, a space or # would end it. */
export const PLAIN_S3_PATH = /^s3:\/\/[\w.-]+(\/[\w./=@+-]*)?$/;

const releaseLabel = types.optionType<string, string>('label', 'a release label, such as emr-7.12.0', (value) =>
  /^(emr-([a-z]+-)?)?\d+\.\d+\.\d+$/.test(value) ? value.replace(/^(?=\d)/, 'emr-') : undefined,
);

const pairs = (
  name: RegExp,
  example: string,
): OptionType<types.Pairs<string | number | boolean>, Record<string, string>> => ({
  placeholder: 'k=v',
  repeats: 'apart',
  parse(value) {
    const entries = types.entriesOf(value);
    const isValid = entries.every(([key, text]) => text !== undefined && name.test(key));
    types.expect(isValid, `a name and a value, such as ${example}`);
    return Object.fromEntries(entries);
  },
});

const idleSeconds = types.numeric<string>(
  'time',
  'a time from 1m to 7d, which is what EMR allows',
  (value) => Math.round(types.parseMilliseconds(String(value)) / 1000),
  (seconds) => seconds >= 60 && seconds <= 7 * 86_400,
);

const VARIABLE_NAME = /^[a-z_]\w*$/i;

const sparkConf = pairs(/^spark\.\S+$/, 'spark.speculation=true');
const dryRun = { type: types.toggle, help: 'print the request; change and upload nothing' };

export const awsOptions = {
  region: {
    type: types.matching('name', 'a region, such as us-east-1', /^[a-z]+(-[a-z]+)+-\d+$/),
    help: "the AWS region (default: $AWS_REGION, else the profile's)",
  },
} satisfies Declarations;

export const launchOptions = {
  name: { type: label, default: 'bucketline', help: "the cluster's name" },
  release: { type: releaseLabel, default: 'emr-7.12.0', help: 'the release of EMR' },
  logUri: {
    type: types.matching('s3://…', 'a folder on S3, such as s3://bucket/logs', /^s3:\/\/[\w.-]+(\/.*)?$/),
    help: 'where EMR keeps the logs',
  },
  serviceRole: { type: label, placeholder: 'role', default: 'EMR_DefaultRole', help: 'the role of EMR itself' },
  instanceProfile: { type: label, default: 'EMR_EC2_DefaultRole', help: 'the role of the machines, and so of a job' },
  subnet: { type: types.names, placeholder: 'id,id', help: 'where to start; of several, EMR picks one' },
  primaryType: { type: instanceType, help: 'of the primary node (default: m5.xlarge; m6g.xlarge with Graviton)' },
  bootstrap: {
    type: types.texts,
    placeholder: "'script args'",
    help: 'a script, local or on S3, that each machine runs first; may be repeated',
  },
  env: { type: pairs(VARIABLE_NAME, 'TZ=UTC'), help: 'a variable for all jobs, and no secret; may be repeated' },
  sparkConf: { type: sparkConf, help: 'a Spark setting for all jobs; may be repeated' },
  tag: { type: pairs(/^.{1,128}$/, 'team=search'), help: 'a tag; may be repeated' },
  keepAlive: { type: types.toggle, help: 'keep the cluster after its first job' },
  idleTimeout: { type: idleSeconds, help: 'end a kept cluster that has been idle this long (default: 1h)' },
} satisfies Declarations;

export const jobOnlyOptions = {
  onFailure: {
    type: types.oneOf(['continue', 'cancel', 'terminate']),
    placeholder: 'action',
    help: 'continue, cancel (the steps that wait) or terminate (default: continue, if the cluster is kept)',
  },
  sparkEnv: { ...sparkOptions.sparkEnv, help: 'more variables to hand from here to the job, as secrets' },
  bundle: { type: types.text, placeholder: 'file.tar.gz', help: 'ship this archive, local or on S3, and pack none' },
  class: { type: types.text, help: 'the main class of a .jar' },
  ...packingOptions,
} satisfies Declarations;

export const jobOptions = {
  staging: {
    type: types.matching('s3://…', 'a folder on S3 with a plain name, such as s3://bucket/staging', PLAIN_S3_PATH),
    help: 'where files are uploaded (default: bucketline/ under the log URI)',
  },
  ...jobOnlyOptions,
} satisfies Declarations;

export const stepOptions = {
  name: { type: label, help: "the step's name (default: the job's first words)" },
  sparkConf: { type: sparkConf, help: 'a Spark setting for this job; may be repeated' },
  ...jobOptions,
} satisfies Declarations;

export const waitOptions = {
  maxTime: { type: types.duration(1), help: 'stop waiting after this long, with exit 75; EMR goes on' },
  poll: { type: types.duration(1), default: '15s', help: 'how often to ask EMR' },
  ...awsOptions,
} satisfies Declarations;

const requestOptions = (waitFor: string) =>
  ({ dryRun, wait: { type: types.toggle, help: `wait until ${waitFor}` }, ...waitOptions }) satisfies Declarations;

export const createRequestOptions = requestOptions('the job is done, or without one until the cluster is ready');
export const submitRequestOptions = requestOptions('the job is done');
export const terminateOptions = requestOptions('the cluster has ended');

export const createOptions = { ...sizeOptions, ...launchOptions, ...jobOptions, ...createRequestOptions };
export const submitOptions = { ...stepOptions, ...submitRequestOptions };
