// Before 4.28, a filer that has logged nothing since it started neither ends a bounded stream nor sends a heartbeat.
import { formatAddress } from '../../seaweed/endpoint.js';
import type { Filer, SubscriptionKind } from '../../seaweed/transport.js';
import { messageOf, ServerError } from '../../support/errors.js';
import { childController, settlesWithin } from '../../support/waiting.js';
import { newClientId, subscribe } from '../subscription.js';

/** No log reaches this far, so a filer has nothing to read for a stream that starts here. */
const FAR_FUTURE_NS = 2n ** 62n;
const WAITS_MS = [250, 1000];

/**
 * Whether the filer has events in memory. If it has, it ends a subscription to an empty stretch at once. Silence alone
 * could be the network's fault, so the filer must also show twice that it has the request, by refusing a duplicate.
 */
export async function hasEventsInMemory(filer: Filer, kind: SubscriptionKind, signal: AbortSignal): Promise<boolean> {
  const probing = childController(signal);
  const stretch = { sinceNs: FAR_FUTURE_NS, untilNs: FAR_FUTURE_NS - 1n };
  const request = { kind, pathPrefix: '/', ...stretch, references: false, clientId: newClientId() };
  const ask = (): Promise<unknown> => subscribe(filer, request, probing.signal).next();
  try {
    const first = ask();
    for (const ms of WAITS_MS) {
      if (await settlesWithin(ms, first)) return await first.then(() => true);
      const isPending = await Promise.race([first.then(() => false), ask().then(() => false, isRefusedAsDuplicate)]);
      if (!isPending) return true;
    }
    return false;
  } catch (error) {
    if (!isDuplicateError(error)) throw error;
    // The duplicate overtook the first request, which says nothing about the filer's memory.
    throw new ServerError('busy', `source filer ${formatAddress(filer.address)} was slow to take a subscription`);
  } finally {
    probing.abort();
    probing.release();
  }
}

function isRefusedAsDuplicate(error: unknown): true {
  if (isDuplicateError(error)) return true;
  throw error;
}

function isDuplicateError(error: unknown): boolean {
  return /duplicated (local )?subscription/.test(messageOf(error));
}
