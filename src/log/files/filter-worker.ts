// The entry point of a thread that filters log chunks. The build bundles it as a separate file.
import { workerData } from 'node:worker_threads';
import { ChunkClient } from '../../seaweed/network/chunk-client.js';
import { accessFrom, type PortableAccess } from '../../seaweed/network/portable-access.js';
import { serve } from '../../support/threads/serve.js';
import { filterChunk, type FilterOrder } from './filter-chunk.js';

const source = new ChunkClient(accessFrom(workerData as PortableAccess));

serve((order: FilterOrder) => filterChunk(source, order));
