// One bucket, through a cluster's S3 gateway and the AWS SDK.
import { S3 } from '@aws-sdk/client-s3';
import type { Cluster, Tree } from '../../support/index.js';

/** Staging for multipart uploads is not copied. */
export const WITHOUT_UPLOADS = { skip: (path: string) => path.split('/').includes('.uploads') };

export class Bucket {
  readonly s3: S3;
  readonly tree: Tree;

  constructor(
    cluster: Cluster,
    readonly name: string,
  ) {
    // With the endpoint, region, credentials and defaults mode all given, the SDK looks for nothing elsewhere.
    const requestHandler = { requestTimeout: 60_000, throwOnRequestTimeout: true };
    this.s3 = new S3({ ...cluster.s3Config, defaultsMode: 'standard', requestHandler });
    this.tree = cluster.at(`/buckets/${name}`);
  }

  /** Any operation of the SDK, on this bucket. The answer is without what differs from one request to the next. */
  async call(operation: keyof S3, input = {}) {
    return { ...(await this.s3[operation]({ Bucket: this.name, ...input })), $metadata: undefined };
  }

  put(Key: string, body: string | Buffer, input = {}) {
    return this.call('putObject', { Key, Body: Buffer.from(body), ...input });
  }

  async get(Key: string, input = {}): Promise<Buffer> {
    return Buffer.from(await (await this.call('getObject', { Key, ...input })).Body.transformToByteArray());
  }

  async text(Key: string, input = {}): Promise<string> {
    return `${await this.get(Key, input)}`;
  }

  delete(Key: string, input = {}) {
    return this.call('deleteObject', { Key, ...input });
  }

  async keys(): Promise<string[]> {
    return ((await this.call('listObjectsV2')).Contents ?? []).map(({ Key }) => Key);
  }

  setVersioning(Status: 'Enabled' | 'Suspended') {
    return this.call('putBucketVersioning', { VersioningConfiguration: { Status } });
  }

  /** Sends the parts, last first. The upload stays open until `complete` or `abort`. */
  async startUpload(Key: string, parts: Buffer[]) {
    const { UploadId } = await this.call('createMultipartUpload', { Key });
    const Parts = [];
    for (let PartNumber = parts.length; PartNumber > 0; PartNumber--) {
      const { ETag } = await this.call('uploadPart', { Key, UploadId, PartNumber, Body: parts[PartNumber - 1] });
      Parts.unshift({ PartNumber, ETag });
    }
    return {
      complete: () => this.call('completeMultipartUpload', { Key, UploadId, MultipartUpload: { Parts } }),
      abort: () => this.call('abortMultipartUpload', { Key, UploadId }),
    };
  }
}
