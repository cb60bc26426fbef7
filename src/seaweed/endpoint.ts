import { UsageError } from '../support/errors.js';
import { areNested } from '../support/paths.js';

export interface ServerAddress {
  /** A name or an IP address; IPv6 without brackets. */
  readonly host: string;
  readonly port: number;
  readonly grpcPort: number;
}

/** One or more filers of a cluster, and a path on it. */
export interface Endpoint {
  readonly filers: readonly ServerAddress[];
  /** Absolute, with no trailing slash except for the root. */
  readonly path: string;
  /** The endpoint was written with `https://`, so nothing may travel in plain text. */
  readonly isHttps?: boolean;
}

const DEFAULT_FILER_PORT = 8888;
const GRPC_PORT_OFFSET = 10_000;
const FORM = 'write host:port[.grpcPort][,host:port…][/path], such as filer1:8888/buckets';

/** Reads `host:port[.grpcPort][,host:port…][/path]`, and the forms of it that people paste. */
export function parseEndpoint(text: string): Endpoint {
  const [, servers = '', path = ''] = /^((?:[a-z][a-z0-9+]*:\/\/|[^/])*)(.*)$/is.exec(text.trimStart()) ?? [];
  const filers = servers.split(',').filter((server) => server.trim() !== '');
  if (filers.length === 0) throw new UsageError(`"${text}" names no filer: ${FORM}`);
  const advice = adviceOnForeignForm(servers.trim(), path);
  if (advice !== undefined) throw new UsageError(advice);
  const endpoint = { filers: filers.map((server) => parseAddress(server.trim())), path: normalizePath(path) };
  return /https:\/\//i.test(servers) ? { ...endpoint, isHttps: true } : endpoint;
}

/** Advice for an endpoint that is written as scp, rsync, rclone or an S3 client would take it. */
function adviceOnForeignForm(servers: string, path: string): string | undefined {
  const text = `"${servers}${path}"`;
  if (servers.includes('@')) return `a filer's address takes no user or password: ${FORM}`;
  if (/^s3a?:\/\//i.test(servers)) {
    const bucket = servers.replace(/^.*\/\//, '');
    return `${text} is an S3 address: name a filer, as in filer1:8888/buckets/${bucket}${path}`;
  }
  if (/^(\.\.?|~|[a-z]:\\.*)$/is.test(servers))
    return `${text} is a local folder, and both sides are clusters: ${FORM}`;
  const [, server, rest = ''] = /^((?:https?:\/\/)?(?:\[.*]|[\w.-]+)(?::[\d.]+)?):([\w.-]*)$/i.exec(servers) ?? [];
  // Anything else after a lone colon is a mistyped port.
  const hasColonBeforePath = server !== undefined && (/:[\d.]+$/.test(server) || (path !== '' && !/^\d/.test(rest)));
  if (!hasColonBeforePath) return undefined;
  if (/^\d+$/.test(rest)) return `${text}: a dot goes before the gRPC port; write ${server}.${rest}${path}`;
  const local = /^[a-z]$/i.test(server) ? ' (a local folder cannot be a side)' : '';
  return `${text}: no colon goes before the path; write ${server}${rest && `/${rest}`}${path}${local}`;
}

export function parseAddress(text: string): ServerAddress {
  const bare = text.replace(/^https?:\/\//i, '');
  const match = /^(?:\[([0-9a-f:.%\w]+)\]|([\w.-]+))(?::([^.:]*)(?:\.([^:]*))?)?$/i.exec(bare);
  const host = match?.[1] ?? match?.[2];
  if (!match || host === undefined) {
    const hint =
      !bare.includes('://') && bare.split(':').length > 2 ? 'put an IPv6 address in brackets, as [::1]:8888' : FORM;
    throw new UsageError(`"${text}" is not a filer's address: ${hint}`);
  }
  const port = match[3] === undefined ? DEFAULT_FILER_PORT : parsePort(match[3], text);
  const grpcPort = match[4] === undefined ? port + GRPC_PORT_OFFSET : parsePort(match[4], text);
  if (grpcPort > 65_535) {
    throw new UsageError(`"${text}": port ${port} + 10000 is no gRPC port; name it, as in ${host}:${port}.18888`);
  }
  return { host, port, grpcPort };
}

export function normalizePath(path: string): string {
  const names = path.split('/').filter((name) => name !== '' && name !== '.');
  if (names.includes('..')) throw new UsageError(`"${path}" contains "..": write the full path`);
  return `/${names.join('/')}`;
}

/** `host:port`, with the gRPC port only where it is not the usual one. */
export function formatAddress({ host, port, grpcPort }: ServerAddress): string {
  return hostAndPort(host, port) + (grpcPort === port + GRPC_PORT_OFFSET ? '' : `.${grpcPort}`);
}

export function formatEndpoint({ filers, path }: Endpoint): string {
  return filers.map(formatAddress).join(',') + path;
}

/** Whether the names alone show that one endpoint is inside the other. */
export function overlap(a: Endpoint, b: Endpoint): boolean {
  const nameOf = ({ host, grpcPort }: ServerAddress): string =>
    `${host.toLowerCase().replace(/^localhost$/, '127.0.0.1')} ${grpcPort}`;
  const isOneCluster = a.filers.some((filer) => b.filers.map(nameOf).includes(nameOf(filer)));
  return isOneCluster && areNested(a.path, b.path);
}

export function hostAndPort(host: string, port: number): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

function parsePort(port: string, address: string): number {
  if (/^\d+$/.test(port) && Number(port) >= 1 && Number(port) <= 65_535) return Number(port);
  throw new UsageError(`"${address}": "${port}" is not a port; use a number from 1 to 65535`);
}
