// Clusters A and B, as both commands name them.
import { type ConfiguredSide, openSide } from '../../jobs/open-side.js';
import type { Letter } from '../../jobs/two-way/direction.js';
import { type Endpoint, normalizePath, parseEndpoint } from '../../seaweed/endpoint.js';
import { type SideName, UsageError } from '../../support/errors.js';
import { homeFolder } from '../../support/home.js';
import { naming } from '../arguments/values.js';
import type { GlobalFlags, PairFlags } from './flags/definitions.js';

export interface WeedSide {
  readonly letter: Letter;
  /** The keys and metric labels of `weed filer.sync` contain both values as typed, a trailing slash included. */
  readonly typedAddress: string;
  readonly typedPath: string;
  readonly endpoint: Endpoint;
  as(role: SideName): ConfiguredSide;
}

export function readSide(letter: Letter, flags: PairFlags, global: GlobalFlags, proxy?: boolean): WeedSide {
  const typedAddress = flags[letter];
  const typedPath = flags[`${letter}.path`] ?? '/';
  if (!typedAddress) throw new UsageError(`-${letter} is missing: name a filer, as in -${letter} filer1:8888`);
  const { path, ...servers } = naming(`-${letter}`, () => parseEndpoint(typedAddress));
  if (path !== '/')
    throw new UsageError(`-${letter} takes only an address: give the folder as -${letter}.path=${path}`);
  const endpoint = { ...servers, path: naming(`-${letter}.path`, () => normalizePath(typedPath)) };
  const ownFile = flags[`${letter}.security`];
  const access = {
    securityFile: ownFile ? expandHome(ownFile) : undefined,
    configFolder: global.config_dir ? expandHome(global.config_dir) : undefined,
    // `weed` takes only certificates from a side's own file, so a working setup has its signing keys elsewhere.
    inheritKeys: true,
    proxy,
    flagNames: { security: `-${letter}.security`, proxy: `-${letter}.filerProxy` },
  };
  return { letter, typedAddress, typedPath, endpoint, as: (role) => openSide(role, endpoint, access) };
}

/** A shell leaves the tilde of `-name=~/file` alone. */
function expandHome(path: string): string {
  return path.replace(/^~(?=\/|$)/, () => {
    const home = homeFolder();
    if (home === undefined)
      throw new UsageError(`${path}: this user has no home folder; set HOME, or give the full path`);
    return home;
  });
}
