// Reads the `kms` block of an S3 gateway's configuration. No message quotes a value that may be a secret.
import { dirname, resolve } from 'node:path';
import { createSecureContext } from 'node:tls';
import type { KeyServiceSettings } from '../../encryption/sse/key-service.js';
import { UsageError } from '../../support/errors.js';
import { readTextFile } from '../../support/text-file.js';
import { type Environment, expandVariables } from '../job-file/variables.js';
import { naming } from './values.js';

type Block = Readonly<Record<string, unknown>>;

const TYPES = ['openbao', 'vault'];
const DEFAULT_TIMEOUT_SECONDS = 30;

/** Reads the default provider, which a gateway uses for every bucket. */
export function readKmsFile(file: string, environment: Environment = process.env): KeyServiceSettings {
  const text = readTextFile(file, "the gateway's configuration");
  return naming(file, () => {
    const kms = blockOf(blockOf(parseJson(text), 'the file').kms, '"kms"');
    const providers = blockOf(kms.providers, '"providers" in "kms"');
    const names = Object.keys(providers);
    const name = kms.default_provider ?? (names.length === 1 ? names[0] : undefined);
    if (typeof name !== 'string' || !names.includes(name))
      throw new UsageError(
        `"default_provider" must name one of the providers: ${names.join(', ') || 'there are none'}`,
      );
    return naming(`provider ${name}`, () => settingsOf(blockOf(providers[name], 'it'), dirname(file), environment));
  });
}

function settingsOf(provider: Block, folder: string, environment: Environment): KeyServiceSettings {
  const textAt = (name: string): string | undefined =>
    naming(name, () => {
      const value = provider[name] ?? '';
      if (typeof value !== 'string') throw new UsageError('this must be text, in quotes');
      return expandVariables(value, environment).trim() || undefined;
    });
  const pemAt = (name: string): string | undefined => {
    const path = textAt(name);
    const pem = path && naming(name, () => readTextFile(resolve(folder, path), 'the file'));
    if (pem?.includes('-----BEGIN') === false) throw new UsageError(`${name}: ${path} is not a PEM file`);
    return pem;
  };
  const type = textAt('type');
  if (!TYPES.includes(type ?? ''))
    throw new UsageError(`its type is ${type ?? 'missing'}, and weedsync can ask only ${TYPES.join(' and ')}`);
  const seconds = provider.request_timeout || DEFAULT_TIMEOUT_SECONDS;
  if (typeof seconds !== 'number' || !(seconds > 0 && seconds <= 86_400))
    throw new UsageError('request_timeout must be a number of seconds, without quotes');
  const rejectUnauthorized = provider.tls_skip_verify !== true;
  const tls = { ca: pemAt('ca_cert'), cert: pemAt('client_cert'), key: pemAt('client_key'), rejectUnauthorized };
  checkIdentity(tls);
  return {
    address: addressOf(textAt('address')),
    transitPath: (textAt('transit_path') ?? 'transit').replace(/^\/+|\/+$/g, ''),
    login: loginOf(textAt('token'), textAt('role_id'), textAt('secret_id')),
    timeoutMs: Math.ceil(seconds * 1000),
    tls,
  };
}

/** The address is required. A gateway defaults to its own machine, which need not be this one. */
function addressOf(text = ''): URL {
  if (/^https?:\/\//i.test(text) && URL.canParse(text)) return new URL(text);
  throw new UsageError('address must be a URL, such as "https://vault:8200"');
}

function loginOf(token?: string, roleId?: string, secretId?: string): KeyServiceSettings['login'] {
  if (token !== undefined && /[^!-~]/.test(token)) throw new UsageError('token has a space or an unseen character');
  if (token !== undefined) return { token };
  if (roleId !== undefined && secretId !== undefined) return { roleId, secretId };
  throw new UsageError('it needs a token, or a role_id and a secret_id');
}

function checkIdentity(tls: KeyServiceSettings['tls']): void {
  if (!tls.cert !== !tls.key) throw new UsageError('client_cert and client_key go together');
  try {
    if (tls.cert) createSecureContext(tls);
  } catch {
    throw new UsageError('client_cert and client_key are not a certificate and its key');
  }
}

/** Replaces the parser's message, which quotes the file. */
function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    const position = /at position (\d+)/.exec(String(error))?.[1];
    const place = position ? `line ${text.slice(0, Number(position)).split('\n').length}: ` : '';
    throw new UsageError(`${place}this is not JSON: name the file that the gateway takes as -s3.config`);
  }
}

function blockOf(value: unknown, what: string): Block {
  if (typeof value === 'object' && value !== null && !Array.isArray(value)) return value as Block;
  throw new UsageError(`${what} ${value === undefined ? 'is missing' : 'must be a JSON object'}`);
}
