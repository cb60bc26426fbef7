// One cluster's security.toml, read as `weed` reads it. No message quotes a value: any may be a secret.
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, resolve } from 'node:path';
import type * as Toml from 'smol-toml';
import { UsageError } from '../../support/errors.js';
import { homeFolder } from '../../support/home.js';
import { readTextFile } from '../../support/text-file.js';

type Environment = Readonly<Record<string, string | undefined>>;

const SECTIONS = /^(jwt|grpc|https|s3|tls|guard|access|cors|admin|filer\.expose_directory_metadata)\./;

export class SecuritySettings {
  private constructor(
    readonly file: string | undefined,
    /** False if the file was found by searching. Its settings may then be meant for another cluster. */
    readonly wasNamed: boolean,
    /** By dotted name, in lower case. */
    private readonly values: ReadonlyMap<string, unknown>,
    private readonly environment: Environment,
  ) {}

  /** WEED_ variables do not apply to a named file, because they would reach both sides alike. */
  static named(file: string): SecuritySettings {
    const values = readValues(file);
    if (values.size > 0 && ![...values.keys()].some((name) => SECTIONS.test(name))) {
      throw new UsageError(`${file} is not a security.toml: it has none of [grpc], [https], [jwt] and [s3.sse]`);
    }
    return new SecuritySettings(file, true, values, {});
  }

  /** Reads the first file in the folders where `weed` looks, if any. WEED_ variables override the file. */
  static found(firstFolder = '.'): SecuritySettings {
    const environment = process.env;
    const home = homeFolder();
    const own = home === undefined ? [] : [join(home, '.seaweedfs')];
    const folders = [firstFolder, '.', ...own, '/usr/local/etc/seaweedfs', '/etc/seaweedfs'];
    const file = folders.map((folder) => resolve(folder, 'security.toml')).find((path) => existsSync(path));
    return new SecuritySettings(file, false, file === undefined ? new Map() : readValues(file), environment);
  }

  /** Undefined if the setting is absent or empty. */
  text(name: string): string | undefined {
    const value = this.#variable(name) ?? this.values.get(name) ?? '';
    // `weed` takes a bare whole number or boolean as its text.
    if (typeof value !== 'string' && typeof value !== 'bigint' && typeof value !== 'boolean') {
      throw this.error(name, 'must be text in quotes');
    }
    return String(value) || undefined;
  }

  switch(name: string): boolean | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    if (/^(true|t|1)$/i.test(text)) return true;
    if (/^(false|f|0)$/i.test(text)) return false;
    throw this.error(name, 'must be true or false');
  }

  /** A relative path starts at the file's folder. In a file that was found, the working folder goes first, as in `weed`. */
  path(name: string): string | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    if (text.includes('\n') || text.includes('-----'))
      throw this.error(name, 'must name a PEM file, not hold its text');
    if (this.file === undefined || this.#variable(name) || (!this.wasNamed && existsSync(text))) return resolve(text);
    return resolve(dirname(this.file), text);
  }

  /** The setting as the user would find it. */
  describe(name: string): string {
    if (this.#variable(name) || this.file === undefined) return variableOf(name);
    return `${name} in ${this.file}`;
  }

  error(name: string, problem: string): UsageError {
    return new UsageError(`${this.describe(name)} ${problem}`);
  }

  #variable(name: string): string | undefined {
    return this.environment[variableOf(name)] || undefined;
  }
}

function variableOf(name: string): string {
  return `WEED_${name.toUpperCase().replaceAll('.', '_')}`;
}

function readValues(file: string): Map<string, unknown> {
  const text = readTextFile(file, 'the security file');
  // Loaded here, so that a run with no such file starts fast.
  const { parse, TomlError } = createRequire(import.meta.url)('smol-toml') as typeof Toml;
  try {
    return new Map(flatten(parse(text, { integersAsBigInt: true }), ''));
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    // The rest of the message quotes the file.
    throw new UsageError(`${file}, line ${error.line}, column ${error.column}: ${error.message.split('\n')[0]}`);
  }
}

function flatten(table: object, prefix: string): [string, unknown][] {
  return Object.entries(table).flatMap(([key, value]: [string, unknown]): [string, unknown][] => {
    const name = prefix + key.toLowerCase();
    const isTable = typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof Date);
    return isTable ? flatten(value, `${name}.`) : [[name, value]];
  });
}
