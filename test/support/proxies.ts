// Real nginx and Traefik before one filer, with the configurations that deploy/proxy ships.
import { once } from 'node:events';
import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { Authority } from './authority.js';
import { Child } from './child.js';
import { freePort, GRPC_OFFSET } from './ports.js';
import { installFromCondaForge, namedBy, PROJECT_ROOT } from './programs.js';
import { BIND_HOST, Relay } from './relay.js';
import type { Filer } from './server.js';
import type { Tree } from './tree.js';

export type ProxyKind = 'nginx' | 'traefik';

export interface ProxyOptions {
  /** Without TLS. */
  plain?: boolean;
  /** Changes the configuration. */
  edit?(text: string): string;
}

const VERSIONS = { nginx: '1.30', traefik: '3.7' };

/** Like `String.replace`, but a pattern that is not found is an error. */
export function replaced(text: string, pattern: string | RegExp, replacement: string): string {
  const result = text.replace(pattern, () => replacement);
  if (result === text) throw new Error(`the configuration lacks ${pattern}`);
  return result;
}

export class ReverseProxy {
  /** The network between weedsync and the proxy. */
  readonly relay = new Relay();
  readonly #authority = new Authority('proxy');
  readonly #folder = this.#authority.folder;
  /** A security.toml that the proxy accepts. */
  readonly securityFile = join(this.#folder, 'security.toml');
  #port = 0;
  #child: Child | undefined;

  private constructor(
    readonly kind: ProxyKind,
    private readonly filer: Filer,
    private readonly options: ProxyOptions,
  ) {}

  static async start(kind: ProxyKind, filer: Filer, options: ProxyOptions = {}): Promise<ReverseProxy> {
    const proxy = new ReverseProxy(kind, filer, options);
    await proxy.#open();
    return proxy;
  }

  get log(): string {
    return this.#child!.stderr + this.#child!.stdout;
  }

  /** The endpoint of a folder. It has a host name, which an ingress needs to pick its certificate. */
  to(tree: Tree): string {
    return `localhost:${this.#port}.${this.#port}${tree.root}`;
  }

  flags(side: 'source' | 'target'): string[] {
    return [`--${side}-proxy`, `--${side}-security`, this.securityFile];
  }

  /** Traefik takes the new configuration as it runs. nginx needs a `restart`. */
  configure(edit = this.options.edit ?? ((text: string) => text)): void {
    const file = join(this.#folder, this.#fileName);
    writeFileSync(`${file}.new`, edit(this.#shipped()));
    renameSync(`${file}.new`, file);
  }

  async restart(): Promise<void> {
    await this.#child?.stop('SIGKILL');
    const { kind } = this;
    const program = namedBy(kind.toUpperCase()) ?? (await installFromCondaForge(kind, VERSIONS[kind], kind));
    const args = kind === 'nginx' ? this.#nginxArguments() : this.#traefikArguments();
    const child = (this.#child = new Child(program, args, { cwd: this.#folder, keepLast: 200_000 }));
    if (kind === 'traefik') await child.waitForOutput(/Creating middleware|Adding route|Creating load-balancer/);
    await child.waitFor(`${kind} to listen`, async () => {
      const socket = connect(this.#port + GRPC_OFFSET, BIND_HOST);
      return once(socket, 'connect').finally(() => socket.destroy());
    });
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.relay.close();
    await this.#child?.stop('SIGKILL');
  }

  get #fileName(): string {
    return this.kind === 'nginx' ? 'nginx.conf' : 'traefik-routes.yaml';
  }

  async #open(): Promise<void> {
    this.#port = await freePort();
    this.#authority.issue('server');
    const { cert, key } = this.#authority.issue('client');
    const [ca, identity] = [`ca = "${this.#authority.cert}"`, `cert = "${cert}"\nkey = "${key}"`];
    const settings = `[grpc]\n${ca}\n[grpc.client]\n${identity}\n[https.client]\nenabled = true\n${ca}\n${identity}\n`;
    writeFileSync(this.securityFile, this.options.plain ? '' : settings);
    this.configure();
    await this.restart();
    await this.relay.listen(this.#port, this.#port + GRPC_OFFSET, BIND_HOST);
  }

  #shipped(): string {
    const { port } = this.filer;
    const text = readFileSync(join(PROJECT_ROOT, 'deploy/proxy', this.#fileName), 'utf8')
      .replaceAll('filer:8888', `${BIND_HOST}:${port}`)
      .replaceAll('filer:18888', `${BIND_HOST}:${port + GRPC_OFFSET}`)
      .replaceAll('filer.example.com', 'localhost')
      .replaceAll('/etc/weedsync-proxy', this.#folder)
      .replace('listen 8443', `listen ${BIND_HOST}:${this.#port + GRPC_OFFSET}`);
    if (!this.options.plain) return text;
    return text.replace(/ ssl;/, ';').replace(/^ *(ssl_.*|tls: \{.*)$/gm, '');
  }

  #nginxArguments(): string[] {
    const folder = this.#folder;
    const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path ${folder};`);
    // Under root it would look for a group that not every system has.
    const user = process.getuid?.() === 0 ? 'user root;' : '';
    // With no master process, one kill ends it.
    const main = `${user} daemon off; master_process off; pid ${folder}/pid; events { worker_connections 4096; }
      http { access_log off; ${temporary.join(' ')} include ${folder}/nginx.conf; }`;
    writeFileSync(join(folder, 'main.conf'), main);
    return ['-e', 'stderr', '-c', join(folder, 'main.conf'), '-g', 'error_log stderr warn;'];
  }

  #traefikArguments(): string[] {
    return [
      `--entryPoints.weedsync.address=${BIND_HOST}:${this.#port + GRPC_OFFSET}`,
      '--entryPoints.weedsync.transport.respondingTimeouts.readTimeout=0',
      `--providers.file.filename=${join(this.#folder, this.#fileName)}`,
      '--providers.providersThrottleDuration=10ms',
      '--global.checkNewVersion=false',
      '--global.sendAnonymousUsage=false',
      '--log.level=DEBUG',
    ];
  }
}
