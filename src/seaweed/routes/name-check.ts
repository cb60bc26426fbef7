// Only the filer's HTTP port can show where a volume server's name leads, but that port may be closed or want a key
// that we lack. The name is then trusted only if nothing suggests that the job's other cluster uses it too.
import { ServerError } from '../../support/errors.js';
import { ahead, settlesWithin } from '../../support/waiting.js';
import type { Cluster } from '../cluster.js';
import type { FilerHttp } from '../transport.js';
import { MisroutedError, DoubtfulNameError } from './misrouting.js';

/** A firewall that drops packets would otherwise cost each run the whole time that a connection may take. */
const PATIENCE_MS = 1000;
const REMEMBERED_MS = 60_000;
const SAMPLED_VOLUMES = 3;
const SILENCE = new ServerError('unreachable', 'it is slow to answer');

export interface NameUse {
  readonly servers: readonly string[];
  /** A volume that the cluster lists on those servers. */
  readonly volumeId: string;
  readonly writes: boolean;
}

export class NameCheck {
  readonly #statuses = new Map<string, { readonly volumes: Promise<string[] | undefined>; readonly untilMs: number }>();
  #silentUntilMs = -Infinity;

  constructor(
    private readonly cluster: Cluster,
    private readonly filerHttp: FilerHttp,
  ) {}

  /** The filer's answer. Undefined if the filer gives none and nothing casts doubt on the names. */
  async askFiler<T>(use: NameUse, question: () => Promise<T>): Promise<T | undefined> {
    if (performance.now() < this.#silentUntilMs && !(await this.#doubtOf(use, SILENCE))) return undefined;
    const asking = ahead(question());
    if (!(await settlesWithin(PATIENCE_MS, asking)) && !(await this.#doubtOf(use, SILENCE))) {
      this.#silentUntilMs = performance.now() + REMEMBERED_MS;
      return undefined;
    }
    try {
      return await asking;
    } catch (error) {
      const failure = error instanceof ServerError ? await this.#doubtOf(use, error) : error;
      if (failure) throw failure as Error;
      return undefined;
    }
  }

  async #doubtOf(use: NameUse, { fault, message: cause }: ServerError): Promise<ServerError | undefined> {
    const { side } = this.cluster;
    const doubts = await Promise.all(use.servers.map((server) => this.#doubtOfName(server, use)));
    const doubt = doubts.find(Boolean);
    if (doubt === undefined) return undefined;
    const message =
      `${doubt}, and only the ${side}'s filer can show where that name leads from here. ` +
      `Make its HTTP port usable, as ${this.filerHttp.flag} also needs: ${cause}`;
    return fault === 'denied' ? new MisroutedError(message) : new DoubtfulNameError(fault, message);
  }

  async #doubtOfName(server: string, { volumeId, writes }: NameUse): Promise<string | undefined> {
    const { other, configuration } = this.cluster;
    let volumes = await this.#volumesOn(server);
    if (volumes && writes && !volumes.includes(volumeId) && this.#statuses.delete(server))
      volumes = await this.#volumesOn(server);
    // If the server belongs to the other cluster, that cluster lists it for the volumes that it reports.
    const sample = [...new Set([volumeId, ...(volumes ?? []).slice(0, SAMPLED_VOLUMES)])];
    const lists = await other
      ?.ask((filer) => Promise.all(sample.map((id) => filer.locateVolume(id))))
      .catch(() => undefined);
    if (lists?.some((names) => names.includes(server))) return `both clusters have a volume server named ${server}`;
    const hasVolume = volumes?.includes(volumeId);
    // A server forwards an upload to whichever server of its own cluster has a volume of that number.
    if (writes && hasVolume === false) return `volume server ${server} says that it lacks volume ${volumeId}`;
    const isNamedAlike = other?.configuration.masters.some((name) => configuration.masters.includes(name));
    if (!isNamedAlike || (hasVolume && lists)) return undefined;
    return `both clusters' masters have one name, so both may have a volume server named ${server}`;
  }

  #volumesOn(server: string): Promise<string[] | undefined> {
    const known = this.#statuses.get(server);
    if (known && performance.now() < known.untilMs) return known.volumes;
    const volumes = this.filerHttp.volumesOn(server).catch(() => void this.#statuses.delete(server));
    this.#statuses.set(server, { volumes, untilMs: performance.now() + REMEMBERED_MS });
    return volumes;
  }
}
