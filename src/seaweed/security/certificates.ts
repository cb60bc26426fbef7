import { createPrivateKey, X509Certificate } from 'node:crypto';
import { createSecureContext, type SecureContext, type SecureContextOptions } from 'node:tls';
import { messageOf, UsageError } from '../../support/errors.js';
import type { ClientTls } from '../network/access.js';
import { readTextFile } from '../../support/text-file.js';
import type { SecuritySettings } from './settings.js';

/** The settings that name each PEM file. `cert` and `key` are both set, or neither is. */
export type PemSettings = Readonly<Record<'ca' | 'cert' | 'key', string>>;
type Pems = Readonly<Record<keyof PemSettings, string | undefined>>;

const CHECK_INTERVAL_MS = 1000;
const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]*-----END CERTIFICATE-----/g;

/** A client's certificates, reloaded when their files change. Throws a UsageError if the first set is unusable. */
export class Certificates implements ClientTls {
  #pems: Pems;
  #context: SecureContext;
  #options: SecureContextOptions = {};
  #checkedAtMs = performance.now();

  constructor(
    private readonly settings: SecuritySettings,
    private readonly names: PemSettings,
    readonly verifiesServer: boolean,
  ) {
    this.#pems = this.#read();
    this.#context = this.#contextOf(this.#pems);
  }

  context(): SecureContext {
    if (performance.now() - this.#checkedAtMs < CHECK_INTERVAL_MS) return this.#context;
    this.#checkedAtMs = performance.now();
    try {
      const pems = this.#read();
      const { ca, cert, key } = this.#pems;
      if (pems.ca !== ca || pems.cert !== cert || pems.key !== key) this.#context = this.#contextOf(pems);
      this.#pems = pems;
    } catch (error) {
      // A renewal writes its files one by one. The last good set serves until they fit together.
      if (!(error instanceof UsageError)) throw error;
    }
    return this.#context;
  }

  options(): SecureContextOptions {
    this.context();
    return this.#options;
  }

  #read(): Pems {
    const read = (name: string): string | undefined => {
      const path = this.settings.path(name);
      try {
        return path === undefined ? undefined : readTextFile(path, 'the PEM file');
      } catch (error) {
        throw new UsageError(`${this.settings.describe(name)}: ${messageOf(error)}`);
      }
    };
    return { ca: read(this.names.ca), cert: read(this.names.cert), key: read(this.names.key) };
  }

  #contextOf({ ca, cert, key }: Pems): SecureContext {
    const { names } = this;
    // Node would take a CA file with no certificate in it, and then trust nothing.
    if (ca !== undefined) this.#checked(names.ca, 'holds no PEM certificate', () => firstCertificate(ca));
    if (cert !== undefined && key !== undefined) {
      const certificate = this.#checked(names.cert, 'holds no PEM certificate', () => firstCertificate(cert));
      const problem = key.includes('ENCRYPTED') ? 'needs a passphrase; store it without one' : 'holds no PEM key';
      const privateKey = this.#checked(names.key, problem, () => createPrivateKey({ key, passphrase: '' }));
      if (!certificate.checkPrivateKey(privateKey)) throw this.#fault(names.key, `is not the key of ${names.cert}`);
    }
    try {
      // Like `weed`, trust an intermediate CA that is given without its root.
      const options = { ca, cert, key, allowPartialTrustChain: true };
      const context = createSecureContext(options);
      this.#options = options;
      return context;
    } catch (error) {
      throw this.#fault(cert === undefined ? names.ca : names.cert, `cannot be used (${messageOf(error)})`);
    }
  }

  #checked<T>(name: string, problem: string, parse: () => T): T {
    try {
      return parse();
    } catch {
      throw this.#fault(name, problem);
    }
  }

  #fault(name: string, problem: string): UsageError {
    return new UsageError(`${this.settings.describe(name)}: ${this.settings.path(name)} ${problem}`);
  }
}

/** Throws unless the PEM text has a certificate, and all its certificates are well formed. */
function firstCertificate(pem: string): X509Certificate {
  const [first] = (pem.match(CERTIFICATE) ?? []).map((block) => new X509Certificate(block));
  if (!first) throw new Error('no certificate');
  return first;
}
