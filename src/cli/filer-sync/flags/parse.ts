// Reads flags as `weed` does. Go's rules differ from those of every Node library: one dash or two before a
// long name, no grouping of letters, and a switch that takes its value only after "=".
import { closest, distance } from 'fastest-levenshtein';
import { naming } from '../../arguments/values.js';
import { UsageError } from '../../../support/errors.js';
import { readTextFile } from '../../../support/text-file.js';
import type { FlagTable, FlagValues, GoFlag } from './definitions.js';
import { VALUE_READERS } from './values.js';

export interface FlagSources {
  readonly words: readonly string[];
  readonly variables: Readonly<Record<string, string | undefined>>;
  warn(message: string): void;
}

/** The command line outranks the variables, and they outrank the `-options` file. Undefined if help was asked for. */
export function parseFlags<Table extends FlagTable>(
  table: Table,
  { words, variables, warn }: FlagSources,
): FlagValues<Table> | undefined {
  const flags = new FlagSet(table);
  if (!flags.readWords(words)) return undefined;
  flags.readVariables(variables);
  const file = flags.values.get('options');
  if (typeof file === 'string' && file !== '') flags.readFile(file, warn);
  return Object.fromEntries(flags.values) as FlagValues<Table>;
}

class FlagSet {
  readonly values = new Map<string, unknown>();
  readonly #flags: Map<string, GoFlag>;

  constructor(table: FlagTable) {
    this.#flags = new Map(Object.entries(table));
  }

  /** False if help was asked for. */
  readWords(words: readonly string[]): boolean {
    const rest = [...words];
    let lastSwitch: string | undefined;
    for (let word = rest.shift(); word !== undefined; word = rest.shift()) {
      if (word === '--' && rest.length === 0) break;
      const [, name, attached] = /^--?([^-=][^=]*)(?:=(.*))?$/s.exec(word) ?? [];
      if (name === undefined) throw strayWordError(word, lastSwitch);
      if (name === 'h' || name === 'help') return false;
      const flag = this.#flags.get(name);
      if (!flag) throw new UsageError(this.#describeUnknown(name));
      const text = attached ?? (flag.type === 'bool' ? 'true' : rest.shift());
      if (text === undefined) throw new UsageError(`-${name} needs a value`);
      lastSwitch = flag.type === 'bool' && attached === undefined ? name : undefined;
      this.#set(name, flag, text, `-${name}`);
    }
    return true;
  }

  readVariables(variables: FlagSources['variables']): void {
    for (const [name, flag] of this.#flags) {
      const variable = name.toUpperCase().replace(/[.-]/g, '_');
      const text = variables[variable];
      if (text !== undefined) this.#setDefault(name, flag, text, `the variable ${variable}`);
    }
  }

  readFile(path: string, warn: FlagSources['warn']): void {
    for (const [index, line] of readTextFile(path, 'the -options file').split('\n').entries()) {
      const [, name, text = ''] = /^-{0,2}([^#=: ][^=: ]*)(?: *[=: ](.*))?$/.exec(line.trim()) ?? [];
      if (name === undefined) continue;
      const place = `${path}, line ${index + 1}`;
      const flag = this.#flags.get(name);
      if (flag) this.#setDefault(name, flag, text.trim(), `${place}: ${name}`);
      // One file may serve several commands, so this is no error.
      else warn(`${place} is ignored: ${this.#describeUnknown(name)}`);
    }
  }

  #setDefault(name: string, flag: GoFlag, text: string, place: string): void {
    if (!this.values.has(name)) this.#set(name, flag, flag.type === 'bool' && text === '' ? 'true' : text, place);
  }

  #set(name: string, flag: GoFlag, text: string, place: string): void {
    const value = naming(place, () => VALUE_READERS[flag.type](text));
    this.values.set(name, value);
  }

  #describeUnknown(name: string): string {
    const nearest = closest(name, [...this.#flags.keys()]);
    const isNear = distance(name.toLowerCase(), nearest.toLowerCase()) <= name.length / 3;
    return `unknown flag -${name}: ${isNear ? `did you mean -${nearest}?` : '-h lists the flags'}`;
  }
}

/** `weed` ignores a stray word and every flag after it, so `-b.doDeleteFiles false` would delete. */
function strayWordError(word: string, lastSwitch: string | undefined): UsageError {
  const remedy = lastSwitch ? `a switch takes its value after "=", as in -${lastSwitch}=false` : 'write -name=value';
  return new UsageError(`"${word}" is not a flag: ${remedy}`);
}
