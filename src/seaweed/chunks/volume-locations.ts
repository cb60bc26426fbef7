import type { Cluster } from '../cluster.js';

/** Where one cluster's volumes are. Each volume has one lookup under way at most. */
export class VolumeLocations {
  readonly #lookups = new Map<string, Promise<string[]>>();
  readonly #answers = new Map<string, string[]>();
  readonly #unknownSince = new Map<string, number>();

  constructor(private readonly cluster: Cluster) {}

  /** Empty if the cluster does not know the volume. */
  find(volumeId: string): Promise<string[]> {
    let lookup = this.#lookups.get(volumeId);
    if (!lookup) this.#lookups.set(volumeId, (lookup = this.#lookUp(volumeId)));
    return lookup;
  }

  /** The cached answer of `find`, if there is one. Never empty. */
  known(volumeId: string): readonly string[] | undefined {
    return this.#answers.get(volumeId);
  }

  /** Forgets an answer that led nowhere, unless a newer one has already replaced it. */
  drop(volumeId: string, lookup: Promise<string[]>): void {
    if (this.#lookups.get(volumeId) !== lookup) return;
    this.#lookups.delete(volumeId);
    this.#answers.delete(volumeId);
  }

  /** For how long the cluster has had volume servers, but none with this volume. */
  missingForMs(volumeId: string): number {
    const since = this.#unknownSince.get(volumeId);
    return since === undefined ? 0 : performance.now() - since;
  }

  async #lookUp(volumeId: string): Promise<string[]> {
    try {
      const servers = await this.cluster.ask((filer) => filer.locateVolume(volumeId));
      if (servers.length > 0 || !(await this.cluster.ask((filer) => filer.hasVolumeServers()))) {
        this.#unknownSince.delete(volumeId);
      } else if (!this.#unknownSince.has(volumeId)) {
        this.#unknownSince.set(volumeId, performance.now());
      }
      if (servers.length === 0) this.#lookups.delete(volumeId);
      else this.#answers.set(volumeId, servers);
      return servers;
    } catch (error) {
      this.#lookups.delete(volumeId);
      throw error;
    }
  }
}
