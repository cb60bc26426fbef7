// Where things are in a backup folder. Later releases must find them there: see docs/recovering.md.
import { createHash } from 'node:crypto';
import { toHex } from '../support/bytes.js';
import { joinPath, nameOf, parentOf } from '../support/paths.js';
import { formatTime } from '../support/time.js';

/** The versions of one path, or of one hard link, are files of one folder whose names start alike. */
export interface Series {
  readonly folder: string;
  readonly name: string;
}

/** Ordinary tools can read only a version that has all its chunks, so the others' names get a suffix. */
export type Extent = 'whole' | 'part' | 'note';

/** A filer takes names of 255 bytes, and the time needs room. */
const LONGEST_STEM_BYTES = 200;
const VERSION_SUFFIX = /@(?:start|\d{4}-\d\d-\d\dT\d{6}\.\d{9}Z)(?:~\d+)?(?:\.part|\.note)?$/;

export class Layout {
  constructor(readonly root: string) {}

  /** The folder with the versions of what is directly in `path`. */
  mirrorOf(path: string): string {
    const names = path.split('/').filter((name) => name !== '');
    // A folder must not take the name of a version beside it.
    const escape = (name: string): string => (looksLikeVersion(name) ? `${name}@` : name);
    return ['files', ...names.map(escape)].reduce(joinPath, this.root);
  }

  seriesOf(path: string): Series {
    return { folder: this.mirrorOf(parentOf(path)), name: nameOf(path) };
  }

  linksOf(targetRoot: string): string {
    return joinPath(this.root, `links/${digestOf(targetRoot)}`);
  }

  seriesOfLink(targetRoot: string, linkId: Uint8Array): Series {
    return { folder: this.linksOf(targetRoot), name: toHex(linkId) };
  }

  manifestOf(targetRoot: string): string {
    return joinPath(this.root, `weedsync-${digestOf(targetRoot)}.json`);
  }
}

/** `ordinal` tells apart different versions of one moment. */
export function versionPath({ folder, name }: Series, timeNs: bigint, extent: Extent, ordinal = 1): string {
  const time = timeNs === 0n ? 'start' : formatTime(timeNs).replaceAll(':', '');
  const suffix = `@${time}${ordinal > 1 ? `~${ordinal}` : ''}${extent === 'whole' ? '' : `.${extent}`}`;
  return joinPath(folder, stemOf(name) + suffix);
}

export function isNoteName(storedName: string): boolean {
  return storedName.endsWith('.note');
}

/** The name of the folder on the target that a folder of the mirror stands for. */
export function mirroredName(name: string): string {
  return name.endsWith('@') && looksLikeVersion(name) ? name.slice(0, -1) : name;
}

function looksLikeVersion(name: string): boolean {
  return name.includes('@') && VERSION_SUFFIX.test(name.replace(/@+$/, ''));
}

function stemOf(name: string): string {
  if (Buffer.byteLength(name) <= LONGEST_STEM_BYTES) return name;
  return `${[...name].slice(0, 40).join('')}~${digestOf(name)}`;
}

function digestOf(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 16);
}
