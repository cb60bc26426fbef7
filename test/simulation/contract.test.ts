// The same assertions hold the model and a real `weed` to one behaviour.
import { afterAll, beforeAll, describe } from 'vitest';
import { parseEndpoint } from '../../src/seaweed/endpoint.js';
import { openSide } from '../../src/jobs/open-side.js';
import { flushLog, startCluster } from '../support/index.js';
import { entryContract } from './contract/entries.js';
import { layoutContract, logContract } from './contract/log.js';
import { Probe, type Subject } from './contract/probe.js';
import { coordinationContract, volumeContract } from './contract/services.js';
import { ModelCluster } from './model/cluster.js';
import { ModelTransport } from './model/transport.js';

async function model(filers: number, sharedStore: boolean): Promise<Subject> {
  const cluster = new ModelCluster('model', { filers, sharedStore });
  return {
    transport: new ModelTransport(cluster),
    filers: cluster.filers.map((filer) => filer.address),
    flush: (index) => cluster.filers[index].flush(),
    vacuum: () => cluster.volumes.vacuum(),
    stop: () => {},
  };
}

async function weed(filers: number, sharedStore: boolean): Promise<Subject> {
  const cluster = await startCluster({ filers, store: sharedStore ? 'shared' : 'own' });
  if (filers > 1) await cluster.linkFilers();
  const endpoint = parseEndpoint(cluster.filers.map((filer) => filer.address).join(','));
  return {
    transport: openSide('source', endpoint, {}).openTransport(),
    filers: endpoint.filers,
    flush: (index) => flushLog(cluster.filers[index]),
    vacuum: () => cluster.vacuum(),
    stop: () => cluster.stop(),
  };
}

describe.each([
  ['the model', model],
  ['a real weed', weed],
])('%s', (_name, open) => {
  function use(filers: number, sharedStore = false): () => Subject {
    let subject: Subject;
    beforeAll(async () => void (subject = await open(filers, sharedStore)));
    afterAll(async () => {
      subject.transport.close();
      await subject.stop();
    });
    return () => subject;
  }

  describe.concurrent('with one filer', () => {
    const subject = use(1);
    for (const contract of [entryContract, volumeContract, coordinationContract, logContract]) {
      contract(() => new Probe(subject()));
    }
  });
  describe('with a store for each filer', () => layoutContract(use(2), false));
  describe('with a shared store', () => layoutContract(use(2, true), true));
});
