import { createHmac, randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { credentials } from '@grpc/grpc-js';
import type { ClusterOptions } from '../../support/index.js';
import { Authority, pem } from '../../support/authority.js';
import { securityFile, toToml, type Settings } from './helpers.js';

export const TOKEN_SECONDS = 2;
export const SIGNING_SETTINGS = [
  'jwt.signing.key',
  'jwt.signing.read.key',
  'jwt.filer_signing.key',
  'jwt.filer_signing.read.key',
];

/** A cluster's settings with all turned on: mutual TLS for gRPC and HTTP, and every token, under keys of its own. */
export class SecuredSite {
  readonly authority: Authority;
  readonly settings: Settings;
  /** A client certificate that the filer's HTTP port trusts and the volume server does not. */
  readonly filerOnly: Settings;
  readonly clusterOptions: ClusterOptions;

  constructor(name: string, changes: Settings = {}) {
    const authority = (this.authority = new Authority(name));
    const [server, client] = [authority.issue('server'), authority.issue('client')];
    const visitors = new Authority(`${name}-visitors`);
    const visitor = visitors.issue('visitor');
    const bothAuthorities = join(authority.folder, 'both.crt');
    writeFileSync(bothAuthorities, Buffer.concat([pem(authority.cert), pem(visitors.cert)]));
    const section = (prefix: string, values: object) =>
      Object.entries(values).map(([key, value]) => [`${prefix}.${key}`, value]);

    this.filerOnly = Object.fromEntries(section('https.client', visitor));
    this.settings = Object.fromEntries([
      ...SIGNING_SETTINGS.map((setting) => [setting, randomUUID()]),
      ['jwt.signing.expires_after_seconds', TOKEN_SECONDS],
      ['grpc.ca', authority.cert],
      ...['master', 'volume', 'filer'].flatMap((role) => section(`grpc.${role}`, server)),
      ...section('grpc.client', client),
      ...section('https.client', { enabled: true, ca: authority.cert, ...client }),
      ...section('https.volume', { ca: authority.cert, ...server }),
      ...section('https.filer', { ca: bothAuthorities, ...server }),
      ...Object.entries(changes),
    ]);
    const [ca, cert, key] = [pem(authority.cert), pem(client.cert), pem(client.key)];
    this.clusterOptions = {
      security: toToml(this.settings),
      access: {
        https: { ca, cert, key },
        grpcCredentials: credentials.createSsl(ca, key, cert, { checkServerIdentity: () => undefined }),
        filerToken: (kind) => sign(String(this.settings[`jwt.filer_signing.${kind === 'read' ? 'read.' : ''}key`])),
      },
    };
  }

  get secrets(): string[] {
    const keyLine = String(pem(String(this.settings['grpc.client.key']))).split('\n')[1]!;
    return [...SIGNING_SETTINGS.map((setting) => String(this.settings[setting])), keyLine];
  }

  /** The site's security file, with some changes. It lies beside the certificates. */
  file(changes: Settings = {}): string {
    return securityFile({ ...this.settings, ...changes }, this.authority.folder);
  }

  /** The site's security file, less the settings whose names start so. */
  fileWithout(prefix: string): string {
    const names = Object.keys(this.settings).filter((name) => name.startsWith(prefix));
    return this.file(Object.fromEntries(names.map((name) => [name, undefined])));
  }
}

function sign(key: string): string {
  const parts = [{ alg: 'HS256', typ: 'JWT' }, { exp: Math.floor(Date.now() / 1000) + 600 }];
  const signed = parts.map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.');
  return `${signed}.${createHmac('sha256', key).update(signed).digest('base64url')}`;
}
