// Encrypted objects of every shape, written and read through real S3 gateways.
import { S3 } from '@aws-sdk/client-s3';
import { expect } from 'vitest';
import { seededBytes, type Cluster } from '../../support/index.js';

export const CUSTOMER_KEY = seededBytes(32, 99);
export const NEW_CUSTOMER_KEY = seededBytes(32, 98);
export const ENCRYPTIONS = {
  plain: {},
  'SSE-S3': { ServerSideEncryption: 'AES256' },
  'SSE-KMS': { ServerSideEncryption: 'aws:kms', SSEKMSKeyId: 'shared-key' },
  'SSE-C': { SSECustomerAlgorithm: 'AES256', SSECustomerKey: CUSTOMER_KEY.toString('base64') },
  'SSE-KMS with a new key': { ServerSideEncryption: 'aws:kms', SSEKMSKeyId: 'new-key' },
  'SSE-C with a new key': { SSECustomerAlgorithm: 'AES256', SSECustomerKey: NEW_CUSTOMER_KEY.toString('base64') },
} as const;
export type Encryption = keyof typeof ENCRYPTIONS;

export interface Stored {
  Key: string;
  VersionId?: string | undefined;
  bytes: Buffer;
}

/** One bucket, and one kind of encryption. */
export class Bucket {
  readonly s3: S3;

  constructor(
    readonly cluster: Cluster,
    readonly name: string,
    readonly encryption: Encryption = 'SSE-S3',
  ) {
    const checksums = {
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
    } as const;
    this.s3 = new S3({ ...cluster.s3Config, ...checksums, maxAttempts: 1 });
  }

  get tree() {
    return this.cluster.at(`/buckets/${this.name}`);
  }

  async create(): Promise<this> {
    await this.s3.createBucket({ Bucket: this.name });
    return this;
  }

  async put(Key: string, bytes: Buffer, fields: object = {}): Promise<Stored> {
    const { VersionId } = await this.s3.putObject({ ...this.#writing(Key), Body: bytes, ...fields });
    return { Key, VersionId, bytes };
  }

  /** Uploads the parts, and gives the step that completes the object, at this or another gateway. */
  async startUpload(Key: string, parts: Buffer[]): Promise<() => Promise<Stored>> {
    const { UploadId } = await this.s3.createMultipartUpload(this.#writing(Key));
    const Parts: object[] = [];
    for (const Body of parts) {
      const PartNumber = Parts.length + 1;
      Parts.push({
        PartNumber,
        ETag: (await this.s3.uploadPart({ ...this.reading(Key), UploadId, PartNumber, Body })).ETag,
      });
    }
    return async () => {
      await this.s3.completeMultipartUpload({ Bucket: this.name, Key, UploadId, MultipartUpload: { Parts } });
      return { Key, bytes: Buffer.concat(parts) };
    };
  }

  async putEveryShape(): Promise<Stored[]> {
    const one = await this.put('one-chunk', seededBytes(70_000, 1));
    await this.tree.create('seed', { content: Buffer.from('small enough to live in its entry') });
    const stored = [
      one,
      await this.put('empty', Buffer.alloc(0)),
      await this.put('many-chunks', seededBytes(9 * 2 ** 20, 2)),
      await (await this.startUpload('multipart', [seededBytes(5 * 2 ** 20 + 7, 3), seededBytes(1000, 4)]))(),
      await this.#copy(one, 'copy', true),
      await this.#copy({ Key: 'seed', bytes: await this.tree.get('seed') }, 'inline', false),
    ];
    await this.s3.putBucketVersioning({ Bucket: this.name, VersioningConfiguration: { Status: 'Enabled' } });
    return [
      ...stored,
      await this.put('versioned', seededBytes(3000, 5)),
      await this.put('versioned', seededBytes(4000, 6)),
    ];
  }

  /** Reads each whole, and by a range that crosses its chunks. */
  async expectReadable(objects: Stored[]): Promise<void> {
    for (const { Key, VersionId, bytes } of objects) {
      const read = async (Range?: string) => {
        const { Body } = await this.s3.getObject({ ...this.reading(Key), VersionId, Range });
        return Buffer.from(await Body!.transformToByteArray());
      };
      expect((await read()).equals(bytes), `${Key}, whole`).toBe(true);
      // A gateway answers any range of an encrypted inline object with zeros, also of one that it wrote itself.
      if (bytes.length === 0 || Key === 'inline') continue;
      const [start, end] = [Math.floor(bytes.length * 0.7) + 1, bytes.length - 3];
      expect((await read(`bytes=${start}-${end - 1}`)).equals(bytes.subarray(start, end)), `${Key}, by range`).toBe(
        true,
      );
    }
  }

  async #copy(original: Stored, Key: string, isEncrypted: boolean): Promise<Stored> {
    const { SSECustomerAlgorithm, SSECustomerKey } = ENCRYPTIONS['SSE-C'];
    const opening = { CopySourceSSECustomerAlgorithm: SSECustomerAlgorithm, CopySourceSSECustomerKey: SSECustomerKey };
    const CopySource = `${this.name}/${original.Key}`;
    await this.s3.copyObject({
      ...this.#writing(Key),
      CopySource,
      ...(isEncrypted && this.encryption === 'SSE-C' && opening),
    });
    return { Key, bytes: original.bytes };
  }

  #writing(Key: string) {
    return { Bucket: this.name, Key, ...ENCRYPTIONS[this.encryption] };
  }

  reading(Key: string) {
    return { Bucket: this.name, Key, ...(this.encryption.startsWith('SSE-C') && ENCRYPTIONS[this.encryption]) };
  }
}
