// The Transit engine of OpenBao or Vault, which wraps the data keys of SSE-KMS. No call is retried here.
import pLimit from 'p-limit';
import { ServerError, type SideName, UnresolvedError, UsageError } from '../../support/errors.js';
import { DATA_KEY_BYTES } from './stream.js';
import { type Answer, oneLine, type VaultAddress, VaultHttp } from './vault-http.js';

export type EncryptionContext = Readonly<Record<string, string>>;

export interface WrappedByService {
  readonly keyId: string;
  readonly ciphertext: string;
  readonly context: EncryptionContext;
}

export interface KeyServiceSettings extends VaultAddress {
  readonly transitPath: string;
  readonly login: { readonly token: string } | { readonly roleId: string; readonly secretId: string };
}

interface Session {
  readonly token: Promise<string>;
  readonly beganAt: number;
}

const REQUESTS_AT_ONCE = 16;
/** Unwrapped keys are cached, because the chunks of one object share a key. */
const MOST_REMEMBERED = 1024;
const REFUSALS = [400, 403, 404];
/** A token younger than this was not refused for having expired. */
const FRESH_LOGIN_MS = 1000;

export class KeyService {
  readonly #http: VaultHttp;
  readonly #inTurn = pLimit(REQUESTS_AT_ONCE);
  readonly #dataKeys = new Map<string, Promise<Buffer>>();
  readonly #checks = new Map<string, Promise<void>>();
  #session: Session | undefined;

  constructor(
    private readonly side: SideName,
    private readonly settings: KeyServiceSettings,
  ) {
    this.#http = new VaultHttp(this.#name, `--${side}-kms`, settings);
  }

  async wrap(dataKey: Buffer, keyId: string, context: EncryptionContext): Promise<WrappedByService> {
    await remembered(this.#checks, keyId, () => this.#checkExists(keyId));
    const plaintext = dataKey.toString('base64');
    const answer = await this.#transit('encrypt', keyId, { plaintext, context: encodeContext(context) });
    const ciphertext = answer.data?.ciphertext;
    if (answer.status === 200 && typeof ciphertext === 'string') return { keyId, ciphertext, context };
    throw this.#failure(`encrypt with key ${keyId}`, answer);
  }

  /** Throws an UnresolvedError if the service works but refuses this particular key. */
  unwrap({ keyId, ciphertext, context }: WrappedByService): Promise<Buffer> {
    const body = { ciphertext, context: encodeContext(context) };
    return remembered(this.#dataKeys, JSON.stringify([keyId, body]), async () => {
      // The id comes from an entry, and must not lead the token to another path.
      if (!isKeyId(keyId)) throw new UnresolvedError('key', 'its SSE-KMS key has an id that no key service gives');
      const answer = await this.#transit('decrypt', keyId, body);
      const plaintext = answer.data?.plaintext;
      const dataKey = typeof plaintext === 'string' ? Buffer.from(plaintext, 'base64') : undefined;
      if (answer.status === 200 && dataKey?.length === DATA_KEY_BYTES) return dataKey;
      const failure = this.#failure(`decrypt with key ${keyId}`, answer);
      const isOwnFault = dataKey !== undefined || (REFUSALS.includes(answer.status) && !isBadToken(answer));
      throw isOwnFault ? new UnresolvedError('key', failure.message) : failure;
    });
  }

  get #name(): string {
    return `the ${this.side}'s key service ${this.settings.address.host}`;
  }

  /** Encrypting with a mistyped id would create that key. The check is skipped if the token may not read keys. */
  async #checkExists(keyId: string): Promise<void> {
    const answer = await this.#transit('keys', keyId);
    if (answer.status === 404)
      throw new UsageError(`${this.#name} has no key ${keyId} under ${this.settings.transitPath}/: create it first`);
    if (answer.status !== 200 && answer.status !== 403) throw this.#failure(`describe key ${keyId}`, answer);
  }

  async #transit(action: string, keyId: string, body?: object): Promise<Answer> {
    const { login, transitPath } = this.settings;
    const path = `${transitPath}/${action}/${encodeURIComponent(keyId)}`;
    if ('token' in login) return this.#request(path, login.token, body);
    const logIn = (): Session => ({ token: this.#logIn(login.roleId, login.secretId), beganAt: performance.now() });
    const session = (this.#session ??= logIn());
    const answer = await this.#request(path, await session.token, body);
    if (answer.status !== 403) return answer;
    const mayHaveExpired = isBadToken(answer) || performance.now() - session.beganAt > FRESH_LOGIN_MS;
    if (!mayHaveExpired) return answer;
    if (this.#session === session) this.#session = undefined;
    return this.#request(path, await (this.#session ??= logIn()).token, body);
  }

  async #logIn(roleId: string, secretId: string): Promise<string> {
    try {
      const answer = await this.#request('auth/approle/login', undefined, { role_id: roleId, secret_id: secretId });
      const token = answer.auth?.client_token;
      if (answer.status === 200 && typeof token === 'string') return token;
      throw this.#failure('accept role_id and secret_id', answer);
    } catch (error) {
      this.#session = undefined;
      throw error;
    }
  }

  #request(path: string, token: string | undefined, body: object | undefined): Promise<Answer> {
    return this.#inTurn(() => this.#http.request(path, token, body));
  }

  #failure(what: string, answer: Answer): ServerError {
    const fault = REFUSALS.includes(answer.status) ? 'denied' : 'failed';
    const remedy = answer.status === 403 ? `; check the token in the file of --${this.side}-kms, and its policy` : '';
    return new ServerError(fault, `${this.#name} does not ${what}: ${reasonOf(answer)}${remedy}`);
  }
}

/** The names that Transit takes. */
export function isKeyId(text: string): boolean {
  return /^\w([\w.-]*\w)?$/.test(text);
}

/** Encodes the context byte for byte as Go does, since a derived key depends on those bytes. */
function encodeContext(context: EncryptionContext): string | undefined {
  const names = Object.keys(context).sort((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
  if (names.length === 0) return undefined;
  const json = `{${names.map((name) => `${JSON.stringify(name)}:${JSON.stringify(context[name])}`).join()}}`;
  const escape = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return Buffer.from(json.replace(/[<>&\u2028\u2029]/g, escape)).toString('base64');
}

/** Caches the answer of `ask` under `name`. A failure is not cached. */
function remembered<T>(memory: Map<string, Promise<T>>, name: string, ask: () => Promise<T>): Promise<T> {
  const known = memory.get(name);
  if (known) return known;
  if (memory.size >= MOST_REMEMBERED) memory.delete(memory.keys().next().value as string);
  const asking = ask();
  memory.set(name, asking);
  asking.catch(() => memory.delete(name));
  return asking;
}

function isBadToken(answer: Answer): boolean {
  return answer.status === 403 && reasonOf(answer).includes('invalid token');
}

function reasonOf({ status, errors }: Answer): string {
  const said = Array.isArray(errors) ? oneLine(errors.join(' ').replace(/\d+ errors? occurred:|\t\*/g, '')) : '';
  return said === '' ? `HTTP status ${status}` : said;
}
