// The program of a thread that relays small chunks. The build bundles it separately.
import { workerData } from 'node:worker_threads';
import { relayChunk, type RelayOrder } from '../../seaweed/chunks/relay.js';
import { ChunkClient } from '../../seaweed/network/chunk-client.js';
import { accessFrom } from '../../seaweed/network/portable-access.js';
import { serve } from '../../support/threads/serve.js';
import type { RelaySetup } from './fast-lane.js';

const { source, target } = workerData as RelaySetup;
const ends = { source: new ChunkClient(accessFrom(source)), target: new ChunkClient(accessFrom(target)) };

serve((order: RelayOrder) => relayChunk(ends, order));
