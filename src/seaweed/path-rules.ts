import { isWithin, relativeTo } from '../support/paths.js';
import type { ChunkReader } from './chunks/chunk-reader.js';
import { readContent } from './chunks/content.js';
import { parseTtl } from './ttl.js';

const FILER_CONF = '/etc/seaweedfs/filer.conf';

interface Rule {
  readonly prefix: string;
  readonly ttlSeconds: number;
}

/** What the target's filer.conf and buckets mean for a path. */
export class PathRules {
  /** Longest prefix first. */
  #rules: Rule[] = [];

  constructor(private readonly chunks: ChunkReader) {}

  async load(): Promise<void> {
    const entry = await this.chunks.cluster.lookup(FILER_CONF);
    const content = entry && (await readContent(entry, (chunk) => this.chunks.readBytes(chunk)));
    this.#rules = parseRules(content?.toString() ?? '').sort((a, b) => b.prefix.length - a.prefix.length);
  }

  /** Paths with the same zone are placed alike, so they can share an assignment. */
  zoneOf(path: string): string {
    const { dirBuckets } = this.chunks.cluster.configuration;
    const bucket = isWithin(path, dirBuckets) ? relativeTo(dirBuckets, path).split('/', 2)[1] : '';
    return `${bucket}/${this.#rules.find((rule) => path.startsWith(rule.prefix))?.prefix ?? ''}`;
  }

  /** The TTL that the filer gives to a file that has none. */
  ttlSecondsOf(path: string): number {
    return this.#rules.find((rule) => rule.ttlSeconds > 0 && path.startsWith(rule.prefix))?.ttlSeconds ?? 0;
  }
}

/** A file that the filer cannot parse gives it no rules either. */
function parseRules(text: string): Rule[] {
  try {
    const { locations = [] } = JSON.parse(text) as { locations?: Record<string, string | undefined>[] };
    return locations.map((location) => ({
      prefix: location.locationPrefix ?? location.location_prefix ?? '',
      ttlSeconds: parseTtl(location.ttl ?? ''),
    }));
  } catch {
    return [];
  }
}
