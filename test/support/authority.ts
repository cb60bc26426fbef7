// Certificates made for one test run, with the `openssl` command.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempFolder } from './cleanup.js';

/** The paths of a certificate and its key. */
export interface Identity {
  cert: string;
  key: string;
}

export class Authority {
  readonly folder = tempFolder();
  readonly cert: string;

  constructor(name: string) {
    this.cert = this.#create('ca', name, ['-addext', 'basicConstraints=critical,CA:TRUE']).cert;
  }

  /** Good for servers and clients on loopback. */
  issue(name: string): Identity {
    return this.#create(name, name, [
      ...['-CA', 'ca.crt', '-CAkey', 'ca.key'],
      ...[
        '-addext',
        'subjectAltName=DNS:localhost,IP:127.0.0.1,IP:127.0.0.2',
        '-addext',
        'extendedKeyUsage=serverAuth,clientAuth',
      ],
    ]);
  }

  #create(file: string, name: string, flags: string[]): Identity {
    const [cert, key] = [join(this.folder, `${file}.crt`), join(this.folder, `${file}.key`)];
    const request = ['req', '-x509', '-config', '/dev/null', '-days', '2', '-subj', `/CN=${name}`, '-nodes'];
    const newKey = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:prime256v1', '-keyout', key];
    execFileSync('openssl', [...request, ...newKey, '-out', cert, ...flags], { cwd: this.folder, stdio: 'pipe' });
    return { cert, key };
  }
}

export function pem(path: string): Buffer {
  return readFileSync(path);
}
