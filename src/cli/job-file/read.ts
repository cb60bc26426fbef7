import { dirname, resolve } from 'node:path';
import { closest, distance } from 'fastest-levenshtein';
import { parse, TomlDate, TomlError } from 'smol-toml';
import { UsageError } from '../../support/errors.js';
import type { ListenAddress } from '../../monitor/server.js';
import { readTextFile } from '../../support/text-file.js';
import { FLAGS, JOB_FLAGS, OUTPUT_FLAGS, type Flag, type FlagName, type Flags } from '../arguments/flags.js';
import { adviceFor } from '../arguments/misspellings.js';
import { naming } from '../arguments/values.js';
import { syntaxHintFor } from './syntax-hints.js';
import { expandVariables, type Environment } from './variables.js';

export interface JobDefinition {
  readonly name: string;
  readonly source: string;
  readonly target: string;
  readonly flags: Flags;
}

export interface JobFile {
  readonly jobs: readonly JobDefinition[];
  readonly metricsAddress: ListenAddress | undefined;
}

type Warn = (message: string) => void;
type Table = Record<string, unknown>;
type Settings = Flags & { readonly source?: string; readonly target?: string };

const TOP_KEYS = ['metrics-addr', 'defaults', 'jobs'];
const JOB_KEYS = ['source', 'target', ...JOB_FLAGS];
const JOB_FORM = 'write each job as [jobs.NAME], with a source and a target';

export function readJobFile(file: string, environment: Environment, warn: Warn = () => {}): JobFile {
  const text = readTextFile(file, 'the job file');
  return naming(file, () => {
    const top = parseToml(text);
    refuseUnknownKeys(top, TOP_KEYS);
    const readSettings = (place: string, table: unknown): Settings =>
      naming(place, () =>
        settingsOf(asTable(table), dirname(file), environment, (doubt) => warn(`${file}: ${place}: ${doubt}`)),
      );

    const defaults = readSettings('defaults', top.defaults ?? {});
    const jobs = Object.entries(naming('jobs', () => asTable(top.jobs ?? {}))).map(([name, table]) => {
      const { source, target, ...flags } = { ...defaults, ...readSettings(`jobs.${name}`, table) };
      if (source !== undefined && target !== undefined) return { name, source, target, flags };
      const lacking = source === undefined ? 'source' : 'target';
      throw new UsageError(`jobs.${name} has no ${lacking}: add ${lacking} = "host:port/path"`);
    });
    if (jobs.length === 0) throw new UsageError(`there are no jobs: ${JOB_FORM}`);

    const address = top['metrics-addr'];
    const readAddress = (): ListenAddress => FLAGS['metrics-addr'].parse(textOf(address, environment));
    return { jobs, metricsAddress: address === undefined ? undefined : naming('metrics-addr', readAddress) };
  });
}

function parseToml(text: string): Table {
  try {
    // A position is a whole number beyond 2^53.
    return parse(text, { integersAsBigInt: true });
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    const line = text.split('\n')[error.line - 1] ?? '';
    // The rest of the message quotes the file, which may contain a secret.
    const cause = syntaxHintFor(line) ?? error.message.split('\n')[0];
    throw new UsageError(`line ${error.line}, column ${error.column}: ${cause}`);
  }
}

function settingsOf(table: Table, directory: string, environment: Environment, warn: Warn): Settings {
  refuseUnknownKeys(table, JOB_KEYS);
  const read = (key: string, value: unknown): unknown => {
    if (key === 'source' || key === 'target') return textOf(value, environment);
    const flag: Flag = FLAGS[key as FlagName];
    const parsed = valueOf(flag, value, environment);
    const doubt = flag.kind === 'value' ? flag.doubt?.(textOf(value, environment)) : undefined;
    if (doubt !== undefined) warn(`${key}: ${doubt}`);
    if (flag.kind === 'switch' || flag.placeholder !== 'FILE') return parsed;
    const located = (file: string): string => resolve(directory, file);
    return flag.kind === 'list' ? (parsed as string[]).map(located) : located(parsed as string);
  };
  return Object.fromEntries(Object.entries(table).map(([key, value]) => [key, naming(key, () => read(key, value))]));
}

function valueOf(flag: Flag, value: unknown, environment: Environment): unknown {
  if (flag.kind === 'value' && flag.placeholder === 'MODES' && Array.isArray(value))
    return flag.parse(value.map((item) => textOf(item, environment)).join());
  if (flag.kind === 'value') return flag.parse(textOf(value, environment));
  if (flag.kind === 'list') return [value].flat().map((item) => textOf(item, environment));
  const word = typeof value === 'boolean' ? String(value) : textOf(value, environment);
  if (word !== 'true' && word !== 'false') throw new UsageError(`"${word}" is neither true nor false`);
  return word === 'true';
}

/** A value as it would be typed on the command line. */
function textOf(value: unknown, environment: Environment): string {
  if (typeof value === 'string') return expandVariables(value, environment);
  if (typeof value === 'bigint' || typeof value === 'number') return String(value);
  if (value instanceof TomlDate) return value.toISOString();
  throw new UsageError('this key takes one value: write it in quotes');
}

function asTable(value: unknown): Table {
  if (typeof value === 'object' && !Array.isArray(value) && !(value instanceof Date)) return value as Table;
  throw new UsageError(`this must be a table: ${JOB_FORM}, and what they share under [defaults]`);
}

function refuseUnknownKeys(table: Table, known: readonly string[]): void {
  const unknown = Object.keys(table).find((key) => !known.includes(key));
  if (unknown !== undefined) throw new UsageError(`unknown key "${unknown}": ${remedyFor(unknown, known)}`);
}

function remedyFor(key: string, known: readonly string[]): string {
  if (JOB_KEYS.includes(key)) return 'put it under [defaults] or [jobs.NAME]';
  if (key === 'metrics-addr') return 'put it at the top of the file, before any table';
  if (OUTPUT_FLAGS.some((name) => name === key)) return `give --${key} on the command line`;
  const advice = adviceFor(key);
  if (advice !== undefined) return advice;
  const nearest = closest(key.toLowerCase(), known);
  if (distance(key.toLowerCase(), nearest) <= Math.max(2, nearest.length / 3)) return `did you mean "${nearest}"?`;
  return known === TOP_KEYS ? JOB_FORM : 'the keys are source, target and the flags of "weedsync sync --help"';
}
